//! The values that each setting takes, and what is said about the others.

use std::time::Duration;

use proptest::prelude::*;

use super::{assert_refused, load, refusal};
use crate::config::Config;
use crate::directory::TimeLimit;

#[test]
fn a_duration_has_many_spellings() {
    for (value, millis) in [
        ("'500ms'", 500),
        ("'500 MS'", 500),
        ("'1H 30m'", 5_400_000),
        ("'5 Min'", 300_000),
        ("'1.5s'", 1500),
        ("'PT5M'", 300_000),
        ("'pt0.25s'", 250),
        ("'P1DT1H'", 90_000_000),
        ("5", 5000),
        ("0.1", 100),
        ("' 2.5 '", 2500),
    ] {
        let config = load(&format!("controlling.invite_timeout = {value}"));
        assert_eq!(config.controlling.invite_timeout, Duration::from_millis(millis), "{value}");
    }
    let config = load("controlling.private_max_duration = ' Infinite'");
    assert_eq!(config.controlling.private_max_duration, TimeLimit::Infinite);
}

#[test]
fn a_duration_that_is_unclear_empty_or_endless_is_refused() {
    for (values, cause) in [
        (&["'5M'", "'P1M'"][..], "may mean minutes or months"),
        (&["0", "-1", "'0s'", "'PT0S'", "1e-12"], "must be longer than zero"),
        (&["'11y'", "1e300", "'99999999999999999999s'"], "longer than 10 years"),
        (&["'1 5s'", "'1h30'", "'1,5s'", "'P5S'", "''", "nan", "true"], "expected a duration"),
        (&["00:05:00"], "found a date or a time of day"),
        (&["'infinite'"], "is not allowed here"),
    ] {
        for value in values {
            assert_refused(&[(&format!("controlling.invite_timeout = {value}"), cause)]);
        }
    }
}

#[test]
fn addresses_may_leave_out_what_is_obvious() {
    let config = load(
        "[sip]
         listen = ['LocalHost', '::1', '0.0.0.0:0']
         advertise = ['MC.Lab.test', '2001:db8::1', '192.0.2.1:5070']
         trusted = '192.0.2.7'
         next_hop = 'core.lab.test:5062'",
    );
    let listen: Vec<_> = config.sip.listen.iter().map(ToString::to_string).collect();
    assert_eq!(listen, ["127.0.0.1:5060", "[::1]:5060", "0.0.0.0:0"]);
    let advertise: Vec<_> = config.sip.advertise.iter().map(|it| (&*it.host, it.port)).collect();
    assert_eq!(
        advertise,
        [("mc.lab.test", None), ("[2001:db8::1]", None), ("192.0.2.1", Some(5070))]
    );
    assert_eq!(config.sip.trusted, ["192.0.2.7/32".parse().unwrap()]);
    assert_eq!(config.sip.next_hop.unwrap().as_str(), "sip:core.lab.test:5062");
}

#[test]
fn the_psi_follows_the_domain_unless_it_is_set() {
    let psi = |text| load(text).controlling.psi.to_string();
    assert_eq!(psi("sip.domain = 'Lab.test'"), "sip:controlling@lab.test");
    assert_eq!(psi("sip.domain = 'lab.test'\ncontrolling.psi = 'sips:cf.test'"), "sips:cf.test");
}

#[test]
fn a_value_of_the_wrong_type_is_refused() {
    assert_refused(&[
        ("limits.calls = true", "limits.calls: expected a whole number from 1 to"),
        ("limits.calls = 1.5", "found 1.5"),
        ("limits.calls = '5'", "without quotes"),
        ("sip.strict = 1", "expected true or false, found 1"),
        ("sip.listen = 5060", "found 5060"),
        ("sip.domain = ['a.test']", "found a list"),
        ("media.plane = false", "expected one of \"relay\", \"none\", found false"),
        ("[[sip]]", "sip: expected a table of keys, found a list"),
    ]);
}

#[test]
fn a_value_out_of_bounds_is_refused() {
    assert_refused(&[
        ("sip.listen = []", "at least one address"),
        ("sip.listen = 'lab.test:5060'", "a local IP address"),
        ("sip.listen = ['localhost', '127.0.0.1:5060']", "127.0.0.1:5060 is listed twice"),
        ("sip.advertise = '0.0.0.0'", "a host that peers can reach"),
        ("sip.advertise = '10.0.0.256'", "a host that peers can reach"),
        ("sip.domain = 'lab.test:5060'", "without a port"),
        ("sip.trusted = '10.1.2.3/8'", "\"10.0.0.0/8\" for the network or \"10.1.2.3\""),
        ("sip.t1 = '61s'", "from \"1ms\" to \"60s\""),
        ("sip.next_hop = 'tel:+4420'", "expected a sip: or sips: URI"),
        ("sip.next_hop = 'sip:core.test;transport=ws'", "transport=udp or transport=tcp"),
        ("sip.name_servers = 'dns.test'", "the IP address of a name server"),
        ("sip.name_servers = '0.0.0.0'", "the IP address of a name server"),
        ("tls.client_certificates = 'requird'", "did you mean \"required\"?"),
        ("tls.key = '-----BEGIN PRIVATE KEY-----'", "found the key itself"),
        ("sip.max_udp_request = 199", "from 200 to 65507"),
        ("sip.session_expires = 100.5", "whole seconds"),
        ("controlling.psi = 'tel:+4420'", "a sip: or sips: URI"),
        ("controlling.resource_priority.normal = 'mcpttp'", "a namespace and a priority"),
        ("media.address = '224.0.0.1'", "unicast"),
        ("media.ports = '20000-20002'", "at least 4 ports"),
        ("limits.connections = 0", "from 1 to"),
        ("limits.calls = 99999999999999999999", "limits.calls: this number is too large"),
    ]);
}

#[test]
fn keys_that_disagree_are_both_named() {
    assert_refused(&[
        ("sip.listen = '::1'\nsip.advertise = ['a', 'b']", "(sip.listen comes from <text>:1)"),
        ("tls.listen = '::1'", "tls.listen: needs tls.certificate and tls.key"),
        ("tls.certificate = 'a'", "tls.certificate: needs tls.key"),
        ("tls.key = 'a'", "tls.key: needs tls.certificate"),
        ("tls.client_certificates = 'optional'", "needs tls.listen"),
        ("tls.advertise = 'a'", "(tls.listen comes from the default)"),
        ("sip.session_expires = 60", "(sip.min_session_expires comes from the default)"),
        ("sip.min_session_expires = '1h'", "<text>:1: sip.min_session_expires: "),
        ("controlling.resource_priority.emergency = 'MCPTTP.0'", "\"mcpttp.0\" is used twice"),
    ]);
}

#[test]
fn an_unknown_key_is_refused_with_the_nearest_known_one() {
    assert_eq!(
        refusal("[sip]\n\nlisen = '::1'"),
        "<text>:3: sip.lisen: unknown key; did you mean \"listen\"?"
    );
    assert_refused(&[
        ("[[groups]]", "did you mean \"group\"?"),
        ("limits.x = 1", "out of: calls, transactions, connections"),
    ]);
}

#[test]
fn many_problems_are_reported_in_order_up_to_a_limit() {
    let message = refusal(&(1..=25).map(|n| format!("limits.k{n} = 1\n")).collect::<String>());
    let lines: Vec<_> = message.lines().collect();
    assert!(lines[19].starts_with("<text>:20: limits.k20: "), "{message}");
    assert_eq!(lines[20..], ["and 5 more"]);
}

#[test]
fn deep_nesting_is_an_error_rather_than_a_stack_overflow() {
    for text in [format!("a = {}", "[".repeat(50_000)), format!("{}a = 1", "a.".repeat(50_000))] {
        assert_refused(&[(&text, "not valid TOML")]);
    }
}

proptest! {
    #[test]
    fn any_value_loads_or_gives_a_printable_message_with_its_line(
        key in "sip\\.(listen|advertise|trusted|t1|next_hop|domain)|media\\.(ports|plane)",
        value in "(?s).{0,20}|(sip:|PT?)?[0-9.:/@ a-zMHS\\[\\]-]{0,24}|[0-9.]{1,22}(ns|ms|s|y)",
    ) {
        if let Err(error) = Config::from_toml(&format!("{key} = {}", toml::Value::from(value))) {
            let message = error.to_string();
            prop_assert!(message.starts_with("<text>:"), "{}", message);
            prop_assert!(!message.contains(char::is_control), "{}", message);
        }
    }
}
