//! The datagrams of the MCOP client, byte for byte.

use super::affiliation::{about_oneself, latest};
use super::*;
use crate::server::sim::schema::reference_data;

const MCOP_PF: &str = "sip:mcptt-server-orig-part.example.org";

fn sample(name: &str) -> String {
    std::fs::read_to_string(reference_data().unwrap().join(format!("samples/{name}.sip"))).unwrap()
}

fn group1(alice: &str) -> Setup {
    let setup = Setup::default()
        .group("group1", &format!(r#"members = [{{ id = "alice", {alice} }}, "bob"]"#));
    setup.serving(&["alice", "bob"]).set("participating", &format!("psi = '{MCOP_PF}'"))
}

/// Returns the sender.
fn replay(lab: &Lab, name: &str) -> User {
    let client = lab.user_at("alice", "127.0.0.2:15100".parse().unwrap());
    let request = Text { raw: sample(name), at: lab.now(), flow: client.flow() };
    client.with_peer(|peer| peer.send_request(request));
    client
}

fn final_response(client: &User) -> Text {
    client.wait_for("a final response", |message| message.status() >= Some(200))
}

#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn the_mcop_client_affiliates_and_then_calls_through_the_participating_function() {
    group1("priority = 5, affiliated = false").run(|lab| {
        let [bob] = registered(lab, ["bob"]);
        final_response(&replay(lab, "affiliation-publish")).has("SIP/2.0 200 ").has(FOREVER);
        let client = replay(lab, "prearranged-invite");
        assert_eq!(bob.accepts().first().info("mcptt-calling-user-id"), Some(&*id("alice")));
        let ok = final_response(&client);
        ok.has("SIP/2.0 200 ")
            .has(" RTP/AVP 115\r\n")
            .has("mc_priority=5;mc_granted;mc_implicit_request");
        lab.expect_log(&["deviation", "info-empty-client-id"]);
    });
}

#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn the_mcop_clients_imminent_peril_call_affiliates_it() {
    // The client was set up with the value that we keep for emergencies by default.
    let priorities =
        r#"resource_priority = { emergency = "mcpttp.14", imminent_peril = "mcpttp.15" }"#;
    let setup = group1("affiliated = false");
    setup.set("controlling", priorities).run(|lab| {
        let [bob] = registered(lab, ["bob"]);
        let client = replay(lab, "imminent-peril-invite");
        assert_eq!(bob.accepts().first().indicators(), [None, None, Some(true)]);
        assert_eq!(final_response(&client).status(), Some(200));
        assert_eq!(
            latest(
                &about_oneself(&lab.user("alice"), "SUBSCRIBE").to(MCOP_PF).send().established()
            ),
            ["group1 affiliated"]
        );
    });
}

#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn the_mcop_clients_200_goes_on_to_the_controlling_function() {
    group1("priority = 5").run_lossless(|lab| {
        let [alice] = registered(lab, ["alice"]);
        let bob = lab.user("bob").call("group1").to(MCOP_PF).send();
        let invite = alice.invited().first();
        let mut ok = Text { raw: sample("invitee-200"), ..invite.clone() };
        for name in ["Via", "From", "Call-ID"] {
            ok.raw = ok.raw.replace(ok.header(name), invite.header(name));
        }
        alice.send_raw(ok.raw);
        bob.expect(200);
        let speech = lab.plane().get().last_call().participant("alice").speech;
        assert_eq!(speech.address.to_string(), "127.0.0.2:17168");
        lab.expect_log(&["deviation", "contact-tags"]);
    });
}
