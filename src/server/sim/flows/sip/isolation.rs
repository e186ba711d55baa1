//! What one peer or one call does cannot harm another: strangers, odd text, and panics.

use super::*;

const FORGED: &str = "To: <sip:controlling@example.org>;tag=00000000000000000";

fn stranger(lab: &Lab) -> User {
    let stranger = peer_at(lab, "alice", "192.0.2.66:5060");
    stranger.handles_by_hand(&["ACK"]);
    stranger
}

#[test]
fn an_untrusted_source_gets_one_response_to_each_request_and_costs_no_transaction() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        lab.wait(40.0);
        let (stranger, before) = (stranger(lab), lab.sent().len());
        let cases = [
            (stranger.call("fire"), 403),
            (stranger.about("fire", "MESSAGE"), 403),
            (stranger.call("fire").header("Require: x"), 420),
            (stranger.request("OPTIONS"), 200),
            (stranger.request("REGISTER"), 405),
            (stranger.request("BYE"), 481),
            (stranger.request("CANCEL"), 481),
            // A tag of our own form, which leads to the actor of the running call.
            (stranger.request("BYE").set_header(FORGED), 481),
            (stranger.call("fire").set_header(FORGED), 481),
        ];
        let count = cases.len();
        for (request, status) in cases {
            let response = request.gets(status);
            assert_eq!(transaction_count(lab), 0, "{response}");
        }
        lab.wait(40.0);
        assert_eq!(lab.sent().len(), before + count);
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_strangers_repeated_request_gets_the_same_refusal() {
    Setup::pair().run_lossless(|lab| {
        let call = stranger(lab).call("fire").send();
        let refusal = call.expect(403);
        expect_explained(lab, &refusal, "sip.trusted", "RFC 3325 5");
        call.user.send_raw(call.sent().raw);
        assert_eq!(copies(lab, &refusal.raw).len(), 2);
    });
}

#[test]
fn another_host_can_neither_divert_nor_cancel_a_request_by_copying_it() {
    Setup::pair().run_lossless(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let (alice, stranger) =
            (alice.call("fire").replace(";branch", ";rport;branch").send(), stranger(lab));
        stranger.send_raw(alice.sent().raw);
        stranger.send_raw(alice.cancel().render());
        let bob = bob.accepts();
        hang_up(&alice.established(), &bob);
        let heard =
            stranger.with_peer(|peer| peer.inbox.iter().map(Text::status).collect::<Vec<_>>());
        assert_eq!(heard, [Some(482), Some(481)]);
    });
}

#[test]
fn a_peers_text_stays_text_in_our_xml() {
    const MARKUP: &str = "&lt;/mc-org&gt;&lt;x a=&quot;1&quot;&gt;&amp;&#13;&#10;--mcpttd-boundary";
    Setup::pair().run(|lab| {
        let (_, bob) =
            connect(lab.user("alice").call("fire").info("mc-org", MARKUP), &lab.user("bob"));
        let invite = bob.first();
        assert_eq!((invite.info("mc-org"), invite.parts().len()), (Some(MARKUP), 2));
        assert_ne!(invite.param("Content-Type", "boundary"), "mcpttd-boundary");
    });
}

#[test]
fn a_peers_text_stays_on_its_line_in_our_headers_and_sdp() {
    Setup::pair().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let (alice, bob) = connect(alice.call("fire").header("Answer-Mode: Auto\rEvil: 1"), &bob);
        assert_eq!(bob.first().header("Answer-Mode"), "Auto Evil: 1");
        alice
            .reinvite()
            .replace("capability=2", "capability=2\u{b}m=evil")
            .gets(200)
            .has("=2 m=evil\r\n");
    });
}

#[test]
fn a_peers_text_stays_text_in_a_warning_and_in_the_log() {
    Setup::pair().run(|lab| {
        let alice = lab.user("alice");
        let text = format!("a\"\\&#13;&#10;ERROR forged\u{1b}[2J\u{202e}{}", "x".repeat(5000));
        let refusal = alice.call("fire").info("emergency-ind", &text).gets(400);
        assert!(refusal.header("Warning").len() < 400 && refusal.headers("Warning").len() == 1);
        refusal.has(r#"a\"\\\\r\\nERROR forged"#);

        alice.request("OPTIONS").header("Date: \u{1b}[2J\rERROR forged").gets(200);
        alice.request("OPTIONS").set_header("Call-ID: \u{1b}[2J\u{85}ERROR forged").gets(400);
        alice.send_raw("\u{1b}[2J\rERROR forged\r\n\r\n");
        for line in lab.log().lines() {
            assert!(line.starts_with(" WARN ") && line.len() < 1000, "{line}");
            assert!(!line.contains(char::is_control) && !line.contains('\u{202e}'), "{line}");
        }
    });
}

#[test]
fn the_debug_log_has_whole_messages_with_every_line_indented() {
    Setup::pair().run_lossless(|lab| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let debug =
            tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).with_ansi(false);
        let request =
            lab.user("alice").request("OPTIONS").part("application/sdp", "ERROR forged\u{7}");
        let subscriber = debug.with_writer(file.reopen().unwrap()).finish();
        let ok = tracing::subscriber::with_default(subscriber, || request.gets(200));

        let log = std::fs::read_to_string(file.path()).unwrap();
        assert!(ok.raw.lines().all(|line| log.contains(&format!("\n    {line}\n"))), "{log}");
        assert!(log.contains("\n    ERROR forged\\u{7}\n"), "{log}");
    });
}

#[test]
fn an_actor_that_panics_takes_only_its_own_call_with_it() {
    let setup = Setup::fire(r#"members = ["alice", "bob", "erin"]"#).group("chat", CHAT);
    setup.run(|lab| {
        let [carol, dave] =
            lab.users(["carol", "dave"]).map(|user| user.chat("chat").send().established());
        let erin = lab.user("erin");
        let (alice, bob) = ringing(lab);
        let erin = erin.invited();
        lab.plane().get().is_broken = true;
        bob.respond(200).send();

        expect_explained(lab, &alice.expect(500), "internal error", "RFC 3261 21.5.1");
        erin.receives("CANCEL");
        bob.receives("BYE").has("internal error");
        bob.request("BYE").gets(481);
        carol.reinvite().gets(200);
        hang_up(&carol, &dave);
        lab.expect_nothing_left();

        // The group is as good as new.
        call_with(lab, ["bob", "erin"]);
    });
}
