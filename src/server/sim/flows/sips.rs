//! What TLS and SIPS URIs mean for routing, Via and Contact. The handshakes are tested on the wire.

use super::{Lab, Setup, call_with};
use crate::sip::endpoint::Arrival;

fn listening() -> Setup {
    Setup::pair().set("tls", "listen = '127.0.0.1'\ncertificate = 'unread'\nkey = 'unread'")
}

/// Checks that something was sent with this Call-ID, and all of it over TLS.
#[track_caller]
fn assert_all_over_tls(lab: &Lab, call_id: &str) {
    let sent = lab.sent().into_iter().filter(|message| message.header("Call-ID") == call_id);
    let (secured, clear): (Vec<_>, Vec<_>) = sent.partition(|message| message.flow.is_tls());
    assert!(!secured.is_empty() && clear.is_empty(), "{clear:#?}");
}

/// RFC 3261 12.1.1.
#[test]
fn our_contact_is_sips_if_the_request_uri_the_nearest_route_or_else_the_contact_is() {
    for (uri, header, is_sips) in [
        ("sip:controlling@example.org", "Subject: none", false),
        ("sips:controlling@example.org", "Subject: the PSI, upgraded", true),
        ("sips:controlling@127.0.0.1", "Subject: our address, at port 5061", true),
        ("sip:controlling@example.org", "Record-Route: <sips:127.0.0.1:5071;lr>", true),
        (
            "sip:controlling@example.org",
            "Record-Route: <sip:127.0.0.1:5071;lr>, <sips:p;lr>",
            false,
        ),
        ("sip:controlling@example.org", "Contact: <sips:alice@127.0.0.1:5071>", true),
    ] {
        listening().run_lossless(|lab| {
            let bob = lab.user("bob");
            let alice = lab.user("alice").over_tls().call("fire").to(uri).set_header(header).send();
            bob.accepts();
            let contact = alice.established().target();
            let (start, end) = match is_sips {
                true => ("sips:session-", "@127.0.0.1:5061;gr"),
                false => ("sip:session-", "@127.0.0.1:5061;transport=tls;gr"),
            };
            assert!(contact.starts_with(start) && contact.ends_with(end), "{header}: {contact}");
        });
    }
}

#[test]
fn a_request_to_a_sips_uri_that_comes_in_the_clear_is_refused() {
    listening().run(|lab| {
        for alice in [lab.user("alice"), lab.user("alice").over_tcp()] {
            alice.call("fire").to("sips:controlling@example.org").gets(416).has("over TLS");
        }
    });
}

/// RFC 3261 8.1.1.8, 18.1.1.
#[test]
fn via_and_contact_name_the_tls_listener_as_it_is_advertised() {
    for (target, start, end) in [
        ("sips:bob@127.0.0.1:5072", "sips:", "@mc.test:5061;gr"),
        ("sip:bob@127.0.0.1:5072;transport=TLS", "sip:", "@mc.test:5061;transport=tls;gr"),
    ] {
        let setup = listening().set("tls", "advertise = 'mc.test'");
        setup.user("bob", &format!("contact = '{target}'")).run(|lab| {
            lab.user("bob").over_tls();
            let (_, [bob]) = call_with(lab, ["bob"]);
            bob.first().has("Via: SIP/2.0/TLS mc.test:5061;");
            assert!(bob.target().starts_with(start) && bob.target().ends_with(end));
        });
    }
}

/// RFC 3261 8.1.2.
#[test]
fn a_sips_target_takes_tls_to_a_next_hop_that_is_written_as_sip() {
    let setup = listening().set("sip", "next_hop = 'sip:127.0.0.9'");
    setup.user("bob", "contact = 'sips:bob@example.org'").run(|lab| {
        let proxy = lab.user_at("proxy", "127.0.0.9:5061".parse().unwrap()).over_tls();
        let alice = lab.user("alice").call("fire").send();
        // Neither this route nor the Contact asks for TLS.
        let bob = (proxy.invited().respond(200).header("Record-Route: <sip:127.0.0.9;lr>"))
            .replace(";transport=tls", "")
            .send();
        lab.network().arrive(Default::default(), Arrival::Closed(bob.first().flow));
        alice.established().hang_up();
        assert_all_over_tls(lab, bob.receives("BYE").header("Call-ID"));
    });
}

#[test]
fn a_sips_target_that_takes_no_tls_gets_nothing_in_the_clear() {
    Setup::pair().user("bob", "contact = 'sips:bob@127.0.0.1:5072'").run(|lab| {
        lab.user("bob");
        lab.user("alice").call("fire").gets(480);
        let invite = lab.sent().into_iter().find(|it| it.is_request("INVITE")).unwrap();
        assert_all_over_tls(lab, invite.header("Call-ID"));
    });
}

#[test]
fn a_sips_contact_is_not_served_by_the_tcp_connection_that_it_came_on() {
    Setup::pair().run(|lab| {
        let (alice, bob) = (lab.user("alice").over_tcp(), lab.user("bob"));
        let alice = alice.call("fire").set_header("Contact: <sips:alice@127.0.0.1:5071>").send();
        let (bob, alice) = (bob.accepts(), alice.established());
        bob.hang_up();
        assert!(alice.receives("BYE").has("Via: SIP/2.0/TLS").flow.is_tls());
    });
}

#[test]
fn a_repeat_in_the_clear_does_not_draw_the_responses_away_from_tls() {
    listening().run_lossless(|lab| {
        let bob = lab.user("bob");
        let alice = lab.user("alice").over_tls().call("fire").send();
        lab.user("alice").send_raw(alice.sent().raw);
        bob.accepts();
        assert_all_over_tls(lab, alice.expect(200).header("Call-ID"));
    });
}
