//! `constituents` and `regrouped_into`.

use super::*;

const A: &str = "[[group]]\nid = 'sip:a@x'\n";
const B: &str = "[[group]]\nid = 'sip:b@x'\n";
const PARTNER: &str =
    "[[partner]]\npsi = 'sip:p@y'\ngroups = ['sip:c@y', 'sip:t@y']\ninvites_directly = true\n";

#[test]
fn temporary_groups_are_written_as_they_are_read() {
    let text = format!(
        "{PARTNER}{A}preconfigured_only = true\n{B}regrouped_into = 'sip:t@y'\n[[group]]\nid = 'sip:all@x'\n\
         constituents = ['sip:c@y', {{ id = 'sip:d@z', non_controlling = 'sip:ncf@127.0.0.1:5090' }}]"
    );
    let config = Config::from_toml(&text).unwrap();
    let again = Config::from_toml(&config.to_toml()).unwrap();
    assert_eq!(again.directory.groups(), config.directory.groups());
    assert!(
        again.directory.partners()[0].invites_directly
            && again.directory.groups()[0].preconfigured_only
    );
    let function = again.directory.groups()[2].constituents[1].non_controlling.as_ref();
    assert_eq!(function.unwrap().as_str(), "sip:ncf@127.0.0.1:5090");
}

#[test]
fn a_cycle_or_an_unknown_constituent_is_refused_with_its_place() {
    let of_a = "constituents = ['sip:a@x']\n";
    assert_refused(&[
        (&format!("{B}{of_a}"), ":3: group.constituents: sip:a@x is no group here"),
        (&format!("{A}{of_a}"), "cycle: sip:a@x is in sip:a@x"),
        (
            &format!("{A}constituents = ['sip:b@x']\n{B}{of_a}"),
            ":6: group.constituents: the groups form a cycle: sip:b@x is in sip:a@x is in sip:b@x",
        ),
        (
            &format!("{A}{B}{of_a}[[group]]\nid = 'sip:c@x'\n{of_a}"),
            "already a constituent of sip:b@x",
        ),
        (&format!("{A}{B}constituents = ['sip:a@x', 'sip:a@X']"), "listed twice"),
        (
            &format!("{A}{B}constituents = [{{ id = 'sip:a@x', non_controlling = 'sip:n@y' }}]"),
            "needs no non_controlling",
        ),
        (
            &format!("{B}constituents = [{{ id = 'sip:a@x', non_controlling = 'tel:1' }}]"),
            "a sip: or sips: URI",
        ),
        (
            &format!("{A}regrouped_into = 'sip:t@y'"),
            "group.regrouped_into: sip:t@y is in no partner's groups",
        ),
        (&format!("{PARTNER}{A}regrouped_into = 'sip:t@y'\n{B}{of_a}"), "already a constituent"),
    ]);
}
