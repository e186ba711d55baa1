//! `[participating]`, and the keys of a user that go with it.

use super::{assert_refused, load};

#[test]
fn the_section_follows_the_domain_and_is_printed_without_secrets() {
    let config = load(
        "sip.domain = 'lab'\nparticipating = { digest = ['md5'], t55 = 1, max_group_calls = 2 }\n\
         user = { id = 'sip:a@lab', password = 'hush', token = 'hush', callees = ['sip:b@lab'] }\n\
         group = { id = 'sip:g@lab', members = ['sip:a@lab'] }",
    );
    let printed = config.to_toml();
    assert!(printed.contains("psi = \"sip:participating@lab\"") && printed.contains("callees"));
    assert!(!(printed.clone() + &format!("{config:?}")).contains("hush"));
    assert_eq!(load(&printed).participating, config.participating);
    assert_eq!(config.warnings(), [""; 0]);
}

#[test]
fn a_setting_that_cannot_work_is_refused() {
    assert_refused(&[
        ("participating.psi = 'sip:controlling@example.org'", "and controlling.psi are both"),
        ("participating.controlling = 'sip:cf@lab'", "nor the psi of a [[partner]]"),
        ("participating.digest = []", "\"MD5\" or both"),
        ("participating.token_key = 'no such file'", "cannot be read"),
        ("participating.token_key = 'Cargo.toml'", "holds no PUBLIC KEY"),
        (
            "user = [{ id = 'sip:a@b' }, { id = 'sip:c@b', public_id = 'sip:a@b' }]",
            "already defined",
        ),
    ]);
}

#[test]
fn a_password_without_the_section_draws_a_warning() {
    let warnings = load("user = { id = 'sip:a@b', password = 'hush' }").warnings();
    assert!(matches!(&warnings[..], [only] if only.starts_with("without [participating]")));
}
