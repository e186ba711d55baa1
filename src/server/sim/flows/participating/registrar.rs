//! REGISTER, and digest authentication for those outside `sip.trusted`.

use md5::Md5;
use sha2::{Digest, Sha256};

use super::*;
use crate::server::sim::text::between;

/// No source is trusted.
pub fn guarded() -> Setup {
    let setup = served().set("sip", "trusted = []");
    setup.user("alice", "password = 'wonder'").user("bob", "password = 'builder'")
}

/// The Authorization header of RFC 7616 3.4, for the challenge with this algorithm.
fn credentials(
    challenge: &Text,
    algorithm: &str,
    login: [&str; 2],
    uri: &str,
    count: u32,
) -> String {
    let hash = |text: String| -> String {
        let sum = if algorithm == "MD5" {
            Md5::digest(text).to_vec()
        } else {
            Sha256::digest(text).to_vec()
        };
        sum.iter().map(|byte| format!("{byte:02x}")).collect()
    };
    let offers = challenge.headers("WWW-Authenticate");
    let offer = offers.iter().find(|it| it.contains(&format!("algorithm={algorithm},"))).unwrap();
    let (nonce, [name, password]) = (between(offer, "nonce=\"", "\"").unwrap(), login);
    let secret = hash(format!("{name}:example.org:{password}"));
    let request = hash(format!("{}:{uri}", challenge.method()));
    let response = hash(format!("{secret}:{nonce}:{count:08x}:abc:auth:{request}"));
    format!(
        "Authorization: Digest username=\"{name}\", realm=\"example.org\", nonce=\"{nonce}\", \
         uri=\"{uri}\", response=\"{response}\", algorithm={algorithm}, qop=auth, nc={count:08x}, \
         cnonce=\"abc\""
    )
}

/// The request once more, with the answer to the challenge that it has drawn.
#[track_caller]
pub fn authenticated(login: [&str; 2], request: impl Fn() -> Draft) -> Draft {
    let first = request().send();
    request().header(&credentials(&first.expect(401), "SHA-256", login, first.sent().uri(), 1))
}

pub const ALICE: [&str; 2] = ["alice", "wonder"];

#[test]
fn a_registration_is_listed_refreshed_and_removed() {
    served().run(|lab| {
        let bob = lab.user("bob");
        let listed = |request: Draft| request.gets(200).headers("Contact").join(", ");
        assert_eq!(listed(register(&bob)), "<sip:bob@127.0.0.1:5072>;expires=3600");
        let second = register(&bob).set_header("Contact: <sip:bob@127.0.0.1:6000>;expires=900000");
        assert!(listed(second).ends_with(", <sip:bob@127.0.0.1:6000>;expires=600000"));
        let left = listed(register(&bob).header("Expires: 0"));
        assert!(left.starts_with("<sip:bob@127.0.0.1:6000>;") && !left.contains("5072"), "{left}");
        assert!(listed(register(&bob).without("Contact")).contains("6000"));
        register(&bob).set_header("Contact: *").gets(400);
        assert_eq!(listed(register(&bob).set_header("Contact: *").header("Expires: 0")), "");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_user_is_reached_until_their_registration_expires() {
    served().run(|lab| {
        let bob = lab.user("bob");
        register(&bob).header("Expires: 60").gets(200);
        lab.wait(55.0);
        let call = invitation(lab, "bob").send();
        bob.invited().respond(486).send();
        call.expect(486);
        lab.wait(6.0);
        invitation(lab, "bob").gets(404);
        expect_all_gone(lab);
    });
}

#[test]
fn a_register_that_is_out_of_order_malformed_or_for_a_stranger_is_refused() {
    served().run(|lab| {
        let bob = lab.user("bob");
        let numbered = |cseq| {
            register(&bob).set_header("Call-ID: one").set_header(&format!("CSeq: {cseq} REGISTER"))
        };
        numbered(5).gets(200);
        numbered(4).header("Expires: 0").gets(500);
        register(&bob).set_header("Contact: <tel:+44>").gets(400);
        register(&bob).to("sip:elsewhere.example").gets(404);
        let stranger = lab.user_at("zoe", "127.0.0.1:5099".parse().unwrap());
        expect_refusal(register(&stranger), 404, "141 user unknown to the participating function");
        let contacts = (0..32).map(|port| format!("<sip:bob@127.0.0.1:{}>", 7000 + port));
        let many = register(&bob)
            .set_header(&format!("Contact: {}", contacts.collect::<Vec<_>>().join(",")));
        expect_refusal(many, 486, "164 maximum number of service authorizations reached");
    });
}

#[test]
fn a_client_behind_a_proxy_is_reached_along_its_path() {
    served().run(|lab| {
        let proxy = lab.user_at("proxy", "127.0.0.1:5062".parse().unwrap());
        let path = "<sip:127.0.0.1:5062;lr>";
        let ok = register(&lab.user("bob"))
            .header("Require: path")
            .header(&format!("Path: {path}"))
            .gets(200);
        assert_eq!(ok.header("Path"), path);
        invitation(lab, "bob").send();
        let invite = proxy.invited().first();
        assert_eq!((invite.uri(), invite.header("Route")), ("sip:bob@127.0.0.1:5072", path));
    });
}

#[test]
fn a_client_on_tcp_is_reached_over_its_connection_and_then_at_its_contact() {
    served().run_lossless(|lab| {
        let connected = lab.user_at("bob", "127.0.0.1:40000".parse().unwrap()).over_tcp();
        let listening = lab.user("bob").over_tcp();
        register(&connected).replace("127.0.0.1:40000", "127.0.0.1:5072").gets(200);
        invitation(lab, "bob").send();
        connected.invited().respond(486).send();
        let closed = crate::sip::endpoint::Arrival::Closed(connected.flow());
        lab.network().arrive(std::time::Duration::ZERO, closed);
        invitation(lab, "bob").send();
        assert_eq!(listening.invited().first().uri(), "sip:bob@127.0.0.1:5072;transport=tcp");
    });
}

#[test]
fn both_algorithms_and_each_form_of_the_username_authenticate() {
    guarded().run_lossless(|lab| {
        let alice = lab.user("alice");
        for (algorithm, name) in
            [("SHA-256", "alice"), ("MD5", "alice@example.org"), ("MD5", "sip:alice@example.org")]
        {
            let challenge = register(&alice).gets(401);
            assert_eq!(challenge.start_line(), "SIP/2.0 401 Unauthorized");
            let answer = credentials(&challenge, algorithm, [name, "wonder"], "sip:example.org", 1);
            register(&alice).header(&answer).gets(200);
        }
    });
    guarded().set("participating", "digest = 'SHA-256'").run_lossless(|lab| {
        let alice = lab.user("alice");
        let mut challenge = register(&alice).gets(401);
        challenge.lacks("MD5");
        challenge.raw = challenge.raw.replace("SHA-256", "MD5");
        register(&alice)
            .header(&credentials(&challenge, "MD5", ALICE, "sip:example.org", 1))
            .gets(401);
    });
}

#[test]
fn a_challenge_leaves_no_state_and_tells_nothing_of_who_exists() {
    guarded().run_lossless(|lab| {
        let alice = lab.user("alice");
        for login in [["alice", "wrong"], ["carol", ""], ["nobody", ""], ["bob", "builder"]] {
            authenticated(login, || register(&alice)).gets(401).lacks("Warning").lacks("stale");
        }
        via_pf(alice.call("fire")).gets(401);
        assert_eq!(lab.network().router.load(), (0, 0));
        lab.expect_log(&["refused", "`alice` has the wrong password"]);
        assert!(!lab.log().contains("builder"));
    });
}

#[test]
fn a_nonce_cannot_be_replayed_moved_or_used_after_five_minutes() {
    guarded().run_lossless(|lab| {
        let alice = lab.user("alice");
        let challenge = register(&alice).gets(401);
        let answer = |count| credentials(&challenge, "MD5", ALICE, "sip:example.org", count);
        register(&alice).header(&answer(1)).gets(200);
        register(&alice).header(&answer(1)).gets(401).has("stale=true");
        register(&alice).header(&answer(2)).gets(200);
        let elsewhere = lab.user_at("alice", "127.0.0.9:5071".parse().unwrap());
        register(&elsewhere).header(&answer(3)).gets(401).has("stale=true");
        let other_uri = credentials(&challenge, "MD5", ALICE, "sip:elsewhere.example", 3);
        register(&alice).header(&other_uri).gets(401).lacks("stale");
        lab.wait(299.0);
        register(&alice).header(&answer(3)).gets(200);
        lab.wait(2.0);
        register(&alice).header(&answer(4)).gets(401).has("stale=true");
    });
}

#[test]
fn an_authenticated_client_calls_as_itself_whatever_it_claims() {
    guarded().run_lossless(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let forged = || {
            let invite = alice.call_user("bob").to(PF).info("mcptt-calling-user-id", id("carol"));
            invite.set_header(&format!("P-Asserted-Identity: <{}>", id("carol")))
        };
        expect_refusal(
            authenticated(ALICE, forged),
            404,
            "141 user unknown to the participating function",
        );
        authenticated(ALICE, || register(&alice)).gets(200);
        // Its Contact would aim our INVITE at someone else.
        let hidden = || register(&bob).set_header("Contact: <sip:bob@127.0.0.1:9>");
        authenticated(["bob", "builder"], hidden).gets(200);

        let call = authenticated(ALICE, forged).send();
        let invite = bob.accepts().first();
        assert_eq!(invite.lacks("carol").info("mcptt-calling-user-id"), Some(&*id("alice")));
        call.established().hang_up();
        bob.wait_for("BYE", |message| message.is_request("BYE"));

        alice.call("fire").gets(403);
        let as_focus = || alice.call("bob").to(PF).set_header(&focus_contact());
        expect_refusal(
            authenticated(ALICE, as_focus),
            404,
            "142 unable to determine the controlling function",
        );
    });
}

#[test]
fn a_client_behind_a_nat_gets_every_request_where_it_sends_from() {
    guarded().run_lossless(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let hidden = format!("Contact: <sip:ue@127.0.0.1:9>;{TAGS}");
        authenticated(ALICE, || register(&alice).set_header(&hidden)).gets(200);
        authenticated(["bob", "builder"], || register(&bob).set_header(&hidden)).gets(200);
        let call = authenticated(ALICE, || via_pf(alice.call("fire")).set_header(&hidden)).send();
        let invited = bob.invited().respond(200).set_header(&hidden).send();
        invited.receives("ACK");
        let call = call.established();
        let watch = || alice.request("SUBSCRIBE").to(&call.target()).header("Event: conference");
        let roster = authenticated(ALICE, || watch().set_header(&hidden)).send();
        roster.receives("NOTIFY");
        invited.hang_up();
        assert_eq!(call.receives("BYE").uri(), "sip:ue@127.0.0.1:9");
        roster.receives("NOTIFY");
        assert!(lab.sent().iter().all(|message| message.flow.remote.port() != 9));
    });
}

#[test]
fn register_and_refer_are_announced_and_taken_only_with_a_participating_function() {
    served().run(|lab| {
        let ok = lab.user("alice").request("OPTIONS").to(PF).gets(200);
        assert!(["REGISTER", "REFER"].iter().all(|method| ok.list("Allow").contains(method)));
        ok.has("multiple-refer").has("poc-settings");
    });
    Setup::pair().run(|lab| {
        let alice = lab.user("alice");
        alice.request("OPTIONS").gets(200).lacks("REGISTER").lacks("REFER").lacks("poc-settings");
        register(&alice).gets(405);
        via_pf(alice.call("fire")).gets(404);
    });
}

#[test]
fn a_client_behind_a_nat_is_still_reached_where_it_sends_from_after_a_restart() {
    let setup = guarded().set("state", "");
    setup.run_lossless(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let hidden = format!("Contact: <sip:ue@127.0.0.1:9>;{TAGS}");
        authenticated(["bob", "builder"], || register(&bob).set_header(&hidden)).gets(200);
        lab.wait(1.0);
        lab.network().restart(&setup, std::time::Duration::from_secs(1));
        authenticated(ALICE, || register(&alice)).gets(200);
        authenticated(ALICE, || via_pf(alice.call("fire"))).send();
        bob.invited().respond(200).set_header(&hidden).send().receives("ACK");
    });
}
