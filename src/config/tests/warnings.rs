//! What loads, but with a warning.

use super::{load, load_folder};

#[track_caller]
fn assert_warns(text: &str, words: &[&str]) {
    let warnings = load(text).warnings();
    assert_eq!(warnings.len(), words.len(), "{warnings:?}");
    for (warning, words) in warnings.iter().zip(words) {
        assert!(warning.contains(words), "{warning}");
    }
}

#[test]
fn trust_beyond_loopback_calls_for_peers() {
    assert_warns("sip.trusted = ['::1', '126.0.0.0/7']", &["126.0.0.0/7 and controlling.peers"]);
    assert_warns("sip.trusted = '10.0.0.0/8'\ncontrolling.peers = []", &[]);
}

#[test]
fn listening_beyond_loopback_calls_for_trust_beyond_it() {
    assert_warns("sip.listen = '0.0.0.0'", &["nothing beyond loopback"]);
    assert_warns("sip = { listen = '::', trusted = '::2' }\ncontrolling.peers = 'sip:pf'", &[]);
}

#[test]
fn a_session_interval_may_go_below_the_standard_with_a_warning() {
    assert_warns("sip.min_session_expires = 89", &["RFC 4028"]);
}

#[test]
fn members_out_of_reach_are_counted_once_each() {
    let members = "members = ['sip:a', 'sip:b', 'sip:c', 'sip:d', 'sip:e']";
    let text = format!(
        "user = [{{ id = 'sip:a', contact = 'sip:a@host' }}]
         group = [{{ id = 'sip:g', {members} }}, {{ id = 'sip:h', {members} }}]"
    );
    assert_warns(&text, &["sip:b, sip:c, sip:d and 1 more cannot be reached"]);
    assert_warns(&format!("{text}\nsip.next_hop = 'core'"), &[]);
}

#[test]
fn what_a_chat_group_cannot_use_is_named() {
    let text = "sip.next_hop = 'core'
        [[group]]
        id = 'sip:g'
        kind = 'chat'
        hang_time = 5
        members = [{ id = 'sip:a', required = true }]";
    let warning = "<text>:5: sip:g is a chat group, so these settings have no effect: \
                   hang_time, members.required";
    assert_warns(text, &[warning]);
    assert_warns(&load(text).to_toml(), &[]);
}

#[test]
fn an_empty_file_is_pointed_out() {
    let warnings = load_folder(&[("a.toml", "")], &[]).unwrap().warnings();
    assert!(matches!(&warnings[..], [only] if only.ends_with("a.toml:1: this file sets nothing")));
}

#[test]
fn tls_without_a_listener_or_without_an_authority_of_our_own_is_pointed_out() {
    let listening = "[tls]\nlisten = '::1'\ncertificate = 'a'\nkey = 'b'\n";
    let only = |text: &str, words: &str| {
        let warnings = load(text).warnings();
        assert!(warnings.len() == 1 && warnings[0].contains(words), "{warnings:?}");
    };
    only("sip.next_hop = 'sips:core'", "tls.listen is not set");
    only("user = { id = 'sip:a@b', contact = 'sip:a@h;transport=tls' }", "tls.listen is not set");
    only(&format!("{listening}client_certificates = 'required'"), "any public authority");
    assert_eq!(load(&format!("sip.next_hop = 'sips:core'\n{listening}")).warnings(), [""; 0]);
}
