//! What is printed loads back.

use proptest::prelude::*;
use proptest::sample::subsequence;
use proptest::string::string_regex;

use super::{assert_same, built_in, load};

#[test]
fn the_example_loads_back_and_hang_time_stays_unset() {
    let printed = built_in().to_toml();
    assert_same(&load(&printed), &built_in());
    assert!(printed.contains("max_duration = \"1h\"") && !printed.contains("hang_time"));
}

const LIMIT: &str = r"'infinite'|'[1-9][0-9]{0,2}(ns|us|ms|s|m|h|d)'|[1-9][0-9]{0,7}\.[0-9]{1,9}";
const FLAG: &str = "true|false";
const RIGHTS: &str = r"\[('(join|initiate|chat-call|receive-private-call)',){0,3}\]";

/// Some of these keys, each with a value that matches its pattern.
fn some_of(keys: &[(&str, &str)]) -> impl Strategy<Value = Vec<String>> + use<> {
    let line = |(key, value): &(&str, &str)| string_regex(&format!("{key} = ({value})")).unwrap();
    let lines: Vec<_> = keys.iter().map(line).collect();
    lines.prop_flat_map(|lines| subsequence(lines.clone(), 0..=lines.len()))
}

fn settings() -> impl Strategy<Value = Vec<String>> {
    some_of(&[
        (r"sip\.listen", r"\['10\.0\.0\.[1-9]:[0-9]{1,4}'\]|'::[1-9]'"),
        (r"sip\.advertise", r"'([a-zA-Z]{1,5}|\[::1\])(:[1-9][0-9]{0,3})?'"),
        (r"sip\.domain", "'[a-zA-Z]{1,8}'"),
        (r"sip\.trusted", r"\[('(10\.0\.0\.0/[89]|::[1-9])',){0,3}\]"),
        (r"sip\.t1", r"'[1-9][0-9]{0,3}\.[0-9]ms'"),
        (r"sip\.strict", FLAG),
        (r"sip\.next_hop", "'core:5062'|'sip:core;lr;transport=TCP'|'sips:core'"),
        (r"sip\.name_servers", r"'::1'|\['10\.0\.0\.1:5353'\]"),
        (
            "tls",
            r"\{ ca = 'a' \}|\{ listen = '::1', advertise = 'a', certificate = 'b', key = 'c', client_certificates = 'required' \}",
        ),
        (r"sip\.max_udp_request", "[2-9][0-9]{2,3}"),
        (r"sip\.session_expires", "[1-9][0-9]{2,6}"),
        (r"sip\.min_session_expires", "[1-9][0-9]?"),
        (r"controlling\.psi", "'sips?:(cf@)?psi'"),
        (r"controlling\.invite_timeout", "[1-9][0-9]?"),
        (r"controlling\.peers", r"\[('(sip:pf|tel:\+1-2)',){0,2}\]"),
        (r"controlling\.emergency_time_limit", LIMIT),
        (r"controlling\.private_max_duration", LIMIT),
        (r"controlling\.resource_priority\.normal", r#""[a-zA-Z'!]{1,4}\.[0-9]""#),
        (r"media\.address", r"'192\.0\.2\.[1-9]'|'::1'"),
        (r"media\.ports", "'[1-9]-[2-9][0-9]{1,3}'"),
        (r"limits\.calls", "[1-9][0-9]{0,8}"),
    ])
}

fn user() -> impl Strategy<Value = Vec<String>> {
    let reach = ("(contact|participating)", r"'sip:[a-zé\\#]{1,4}@host'");
    some_of(&[reach, ("dispatcher", FLAG), ("deny", RIGHTS)])
}

fn group() -> impl Strategy<Value = Vec<String>> {
    some_of(&[
        ("kind", "'chat'|'prearranged'"),
        ("max_participants", "[5-9]"),
        ("min_to_start", "[0-4]"),
        ("min_affiliated", "[1-9]"),
        ("required_timeout", LIMIT),
        ("on_required_timeout", "'proceed'|'abandon'"),
        ("max_duration", LIMIT),
        ("hang_time", LIMIT),
        ("ends_with_initiator", FLAG),
        ("disabled", FLAG),
    ])
}

fn member() -> impl Strategy<Value = Vec<String>> {
    some_of(&[
        ("required", FLAG),
        ("affiliation_required", FLAG),
        ("affiliated", FLAG),
        ("priority", "0|1[0-9]{0,2}"),
        ("receive_only", FLAG),
        ("deny", RIGHTS),
    ])
}

proptest! {
    #[test]
    fn any_configuration_loads_back(
        mut lines in settings(),
        user in user(),
        group in group(),
        members in prop::collection::vec(member(), 0..3),
    ) {
        lines.push("[[user]]\nid = 'sip:0@lab'".to_owned());
        lines.extend(user);
        lines.push("[[group]]\nid = 'sip:g@lab'".to_owned());
        lines.extend(group);
        for (number, member) in members.into_iter().enumerate() {
            lines.push(format!("[[group.members]]\nid = 'sip:{number}@lab'"));
            lines.extend(member);
        }
        let config = load(&lines.join("\n"));
        assert_same(&load(&config.to_toml()), &config);
    }
}
