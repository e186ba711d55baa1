//! `[iwf]`, and the PSIs of all roles together.

use super::{assert_refused, load};

#[test]
fn the_psi_follows_the_domain_and_a_radio_user_is_printed_as_one() {
    let config =
        load("sip.domain = 'lab'\niwf = {}\nhttp = {}\nuser = { id = 'sip:r@lab', iwf = true }");
    let printed = config.to_toml();
    assert!(
        printed.contains("psi = \"sip:iwf@lab\"") && printed.contains("iwf = true"),
        "{printed}"
    );
    assert_eq!(load(&printed).iwf, config.iwf);
}

#[test]
fn an_iwf_that_cannot_work_is_refused() {
    assert_refused(&[
        ("iwf = {}", "add an [http] section"),
        ("user = { id = 'sip:r@b', iwf = true }", "add an [iwf] section"),
        (
            "iwf = {}\nhttp = {}\nuser = { id = 'sip:r@b', iwf = true, contact = 'sip:r@127.0.0.1' }",
            "keep one",
        ),
    ]);
}

#[test]
fn no_two_roles_share_a_psi_and_none_shares_one_with_a_user_a_group_or_a_partner() {
    assert_refused(&[
        ("controlling.psi = 'sip:ncf@example.org'", "and controlling.psi are both"),
        (
            "http = {}\niwf.psi = 'sip:p@b'\nparticipating.psi = 'sip:p@b'",
            "iwf.psi and participating.psi",
        ),
        (
            "http = {}\niwf = {}\nuser.id = 'sip:iwf@example.org'",
            "is also a group, a user or a partner",
        ),
        ("partner.psi = 'sip:controlling@example.org'", "is also a group, a user or a partner"),
    ]);
}
