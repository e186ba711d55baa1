//! What real equipment sends and is entitled to, and what it needs of us.

use super::*;
use crate::server::sim::request::sdp;

const INFO_TYPE: &str = "application/vnd.3gpp.mcptt-info+xml";

fn strict(setup: Setup) -> Setup {
    setup.set("sip", "strict = true")
}

/// Checks that each changed INVITE makes the call, with no deviation to report.
fn expect_legal(changes: &[Change]) {
    for change in changes {
        strict(Setup::pair()).run(|lab| {
            let (alice, bob) = connect(change(lab.user("alice").call("fire")), &lab.user("bob"));
            assert_eq!(bob.first().info("mcptt-calling-user-id"), Some(&*id("alice")));
            hang_up(&alice, &bob);
            assert!(!lab.log().contains("deviation"));
        });
    }
}

#[test]
fn a_psi_may_lack_a_user_part() {
    const PSI: &str = "sip:mcptt.example.org";
    strict(Setup::pair()).set("controlling", &format!("psi = \"{PSI}\"")).run(|lab| {
        let (_, bob) = connect(lab.user("alice").call("fire").to(PSI), &lab.user("bob"));
        assert_eq!(bob.first().address("From"), PSI);
    });
}

#[test]
fn identities_may_be_any_sip_or_tel_uri() {
    for (configured, written) in [
        ("tel:+44-20-7946-0000", "tel:+442079460000"),
        ("sip:john.doe@lab", "sip:john.doe@LAB"),
        (
            "sip:112;phone-context=ims.test@lab;user=phone",
            "sip:112;phone-context=ims.test@lab;user=phone",
        ),
    ] {
        strict(Setup::fire(&format!(r#"members = ["{configured}", "bob"]"#))).run(|lab| {
            let invite = lab.user("alice").call("fire").replace(&id("alice"), written);
            let (alice, bob) = connect(invite.without("mcptt-calling-user-id"), &lab.user("bob"));
            assert!(bob.first().address("Referred-By").eq_ignore_ascii_case(written));
            bob.hang_up();
            assert_eq!(alice.receives("BYE").address("To"), written);
        });
    }
}

/// In a chat call, where we write no XML: xmllint takes no `sip:` URI with brackets for an anyURI.
#[test]
fn an_identity_may_have_an_ipv6_host() {
    strict(Setup::fire("kind = 'chat'\nmembers = ['sip:ue@[2001:db8::1]']")).run(|lab| {
        lab.user("alice").chat("fire").replace(&id("alice"), "sip:ue@[2001:DB8:0::1]").gets(200);
    });
}

#[test]
fn headers_may_be_compact_lower_case_folded_joined_or_oddly_spaced() {
    expect_legal(&[
        |invite| {
            invite
                .replace("Accept-Contact:", "a:")
                .replace("\nContact:", "\nm:")
                .replace("Content-Type:", "c:")
        },
        |invite| {
            invite
                .replace("Accept-Contact:", "accept-contact:")
                .replace("Max-Forwards", "MAX-FORWARDS")
        },
        |invite| {
            invite
                .replace(";+g.3gpp.icsi", "\r\n\t;+g.3gpp.icsi")
                .replace("Contact: ", "Contact:\r\n ")
        },
        |invite| invite.replace("explicit\r\nAccept-Contact:", "explicit,"),
        |invite| {
            invite.replace("Contact: ", "Contact:").replace("Content-Type: ", "Content-Type  :   ")
        },
        |invite| {
            invite
                .replace("explicit\r\n", "explicit  \r\n")
                .replace("boundary=b\r\n", "boundary=b \r\n")
        },
        |invite| {
            invite
                .replace("multipart/mixed", "Multipart / Mixed")
                .replace("application/sdp", "application / SDP")
        },
        |invite| invite.header("Accept: application / sdp;q=0.5"),
        |invite| invite.header("Accept: text/plain, application/*"),
    ]);
}

#[test]
fn a_multipart_body_may_take_any_legal_form() {
    expect_legal(&[
        |invite| invite.replace("boundary=b", "boundary=\"a b:c\"").replace("--b", "--a b:c"),
        |invite| {
            invite
                .without("sdp")
                .without("mcptt-info")
                .part(INFO_TYPE, ODD_XML)
                .part("a/b", "c")
                .sdp("mc_queueing")
                .header("Resource-Priority: mcpttp.15")
        },
        |invite| invite.replace("+xml\r\n", "+xml; charset=\"UTF-8\"\r\nContent-ID: <1@a>\r\n"),
        |invite| {
            let length = sdp("127.0.0.1:5071".parse().unwrap(), "mc_queueing").len();
            invite.replace("/sdp\r\n", &format!("/sdp\r\nContent-Length:{length}\r\n"))
        },
        |invite| invite.replace("<mcptt-Params>", "\n<mcptt-Params>\n"),
        |invite| {
            invite
                .replace("<mcptt-Params>", "\r\n\r\n<mcptt-Params>")
                .replace("\r\n--b", "\r\n\r\n--b")
        },
    ]);
}

/// Alice's mcptt-info for an emergency in `fire`, in all the ways in which XML may differ and mean the same.
const ODD_XML: &str = r#"<?xml version='1.0'?><!-- before -->
    <m:mcpttinfo xmlns:m='urn:3gpp:ns:mcpttInfo:1.0' xmlns:x="urn:other" x:note="1">
      <m:mcptt-Params>
        <m:session-type> pre<!-- within -->arranged
        </m:session-type>
        <mcptt-request-uri xmlns="urn:3gpp:ns:mcpttInfo:1.0">
          <mcpttURI><![CDATA[sip:fire@example.org]]></mcpttURI>
        </mcptt-request-uri>
        <m:mcptt-calling-user-id type='Normal'><m:mcpttURI> sip:alice&#64;example.org </m:mcpttURI></m:mcptt-calling-user-id>
        <m:emergency-ind><m:mcpttBoolean>1</m:mcpttBoolean></m:emergency-ind>
        <m:alert-ind><m:mcpttBoolean> 0 </m:mcpttBoolean></m:alert-ind>
        <x:session-type>chat</x:session-type>
        <m:anyExt><m:release-99>x</m:release-99></m:anyExt>
      </m:mcptt-Params>
    </m:mcpttinfo>"#;

#[test]
fn xml_is_read_by_its_meaning() {
    strict(Setup::pair()).run(|lab| {
        let invite = lab.user("alice").call("fire").emergency(false).without("mcptt-info");
        let (_, bob) = connect(invite.part(INFO_TYPE, ODD_XML), &lab.user("bob"));
        assert_eq!(bob.first().info("session-type"), Some("prearranged"));
        assert_eq!(bob.first().indicators(), [Some(true), Some(false), None]);
    });
}

#[test]
fn a_large_invite_over_udp_and_a_multipart_200_make_a_call() {
    strict(Setup::pair()).run(|lab| {
        let bob = lab.user("bob");
        let alice =
            lab.user("alice").call("fire").header(&format!("Subject: {}", "x".repeat(1400))).send();
        assert!(alice.sent().raw.len() > 2600);
        bob.invited().respond(200).info("mcptt-request-uri", id("bob")).send();
        alice.expect(200);
    });
}

#[test]
fn amr_wb_is_found_among_other_formats_and_attributes() {
    strict(Setup::pair()).run(|lab| {
        let bob = lab.user("bob");
        let alice = (lab.user("alice").call("fire"))
            .replace("RTP/AVP 96\r\ni=speech\r\n", "RTP/AVP 0 97 96\r\ni=speech\r\nc=IN IP4 127.0.0.7\r\n")
            .replace("a=rtpmap:96", "a=rtpmap:0 PCMU/8000\r\na=rtpmap:97 AMR-WB/16000/1\r\na=fmtp:97 octet-align=1\r\na=x-new:1\r\na=rtpmap:96")
            .replace("mode-change-capability=2", "octet-align=0")
            .send();
        let offer = bob.accepts().first();
        offer.has(" RTP/AVP 97 96\r\n").has("a=fmtp:97 octet-align=1\r\n").lacks("PCMU");
        alice.expect(200).has(" RTP/AVP 97\r\n").has("a=fmtp:97 octet-align=1\r\n").lacks("x-new");

        let alice = lab.plane().get().last_call().participant("alice");
        assert_eq!(alice.speech.address.to_string(), "127.0.0.7:35071");
        assert_eq!(alice.floor.unwrap().address.to_string(), "127.0.0.1:45071");
    });
}

#[test]
fn the_largest_expires_is_legal() {
    strict(Setup::pair()).run(|lab| {
        let (alice, _) =
            connect(lab.user("alice").call("fire").header("Expires: 4294967295"), &lab.user("bob"));
        let subscribe = alice.user.about("fire", "SUBSCRIBE").to(&alice.target());
        let subscription =
            subscribe.header("Event: conference").header("Expires: 4294967295").send();
        assert_eq!(subscription.expect(200).header("Expires"), "4294967295");
        subscription.receives("NOTIFY");
    });
}

#[test]
fn our_bodies_have_the_plain_form_that_simple_clients_need() {
    Setup::pair().run(|lab| {
        let (_, [bob]) = call_with(lab, ["bob"]);
        let invite = bob.first();
        let boundary =
            invite.header("Content-Type").strip_prefix("multipart/mixed;boundary=").unwrap();
        assert!(boundary.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-'));
        for media_type in ["application/sdp", INFO_TYPE] {
            invite.has(&format!("--{boundary}\r\nContent-Type: {media_type}\r\n\r\n"));
        }
        assert!(invite.part("mcptt-info").lines().all(|line| !line.trim().is_empty()));
        for (element, name) in
            [("request-uri", "bob"), ("calling-user-id", "alice"), ("calling-group-id", "fire")]
        {
            invite.has(&format!(
                "<mcptt-{element} type=\"Normal\"><mcpttURI>{}</mcpttURI>",
                id(name)
            ));
        }
    });
}

#[test]
fn an_answer_that_grants_the_floor_also_names_the_implicit_request() {
    Setup::pair().run(|lab| {
        let bob = lab.user("bob");
        let alice = lab.user("alice").call("fire").sdp("mc_granted;mc_implicit_request").send();
        bob.accepts();
        assert_eq!(alice.expect(200).sdp("a=fmtp:MCPTT "), Some("mc_granted;mc_implicit_request"));
    });
}

/// A datagram of the MCOP client, sent to our PSI in place of a participating function's.
fn sample(name: &str) -> String {
    let text = String::from_utf8(reference_file(&format!("samples/{name}.sip"))).unwrap();
    text.replace("sip:mcptt-server-orig-part.example.org", PSI)
}

fn group1() -> Setup {
    Setup::default().group("group1", r#"members = [{ id = "alice", priority = 5 }, "bob"]"#)
}

/// Sends a sample with its transaction, so that it is repeated and acknowledged.
fn send_sample(lab: &Lab, raw: String) -> User {
    let client = peer_at(lab, "alice", "127.0.0.2:15100");
    client.with_peer(|peer| peer.send_request(Text { raw, at: seconds(0.0), flow: client.flow() }));
    client
}

fn final_response(client: &User) -> Text {
    client.wait_for("a final response", |message| message.status() >= Some(200))
}

#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn the_mcop_client_starts_a_prearranged_call() {
    group1().run(|lab| {
        let bob = lab.user("bob");
        let client = send_sample(lab, sample("prearranged-invite"));
        bob.accepts().first().has(" RTP/AVP 115 114\r\n").lacks("cname").lacks("client-id");
        let ok = final_response(&client);
        ok.has("SIP/2.0 200 ").has(" RTP/AVP 115\r\n").has("a=fmtp:115 octet-align=1\r\n");
        ok.has("a=fmtp:MCPTT mc_priority=5;mc_granted;mc_implicit_request");
        assert_eq!(ok.lacks("Require:").header("Session-Expires"), "1800;refresher=uas");
        for rule in ["info-empty-client-id", "info-order"] {
            lab.expect_log(&["deviation", rule]);
        }
    });
}

#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn the_mcop_client_starts_an_imminent_peril_call() {
    // The client was set up with the value that we keep for emergencies by default.
    let priorities =
        r#"resource_priority = { emergency = "mcpttp.14", imminent_peril = "mcpttp.15" }"#;
    group1().set("controlling", priorities).run(|lab| {
        let bob = lab.user("bob");
        let client = send_sample(lab, sample("imminent-peril-invite"));
        assert_eq!(bob.accepts().first().indicators(), [None, None, Some(true)]);
        assert_eq!(final_response(&client).status(), Some(200));
        for rule in ["info-repeated", "alert-indicator"] {
            lab.expect_log(&["deviation", rule]);
        }
    });
    group1().run(|lab| {
        let refusal = final_response(&send_sample(lab, sample("imminent-peril-invite")));
        expect_explained(lab, &refusal, "Resource-Priority is mcpttp.15", "TS 24.379 6.3.3.1.19");
    });
}

#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn the_mcop_clients_200_joins_it_to_a_call() {
    group1().run_lossless(|lab| {
        let (alice, contact) = (lab.user("alice"), peer_at(lab, "alice", "127.0.0.2:15136"));
        let bob = lab.user("bob").call("group1").send();
        let invite = alice.invited().first();
        let mut ok = Text { raw: sample("invitee-200"), ..invite.clone() };
        for name in ["Via", "From", "Call-ID"] {
            ok.raw = ok.raw.replace(ok.header(name), invite.header(name));
        }
        alice.send_raw(ok.raw);
        let speech = lab.plane().get().last_call().participant("alice").speech;
        assert_eq!(speech.address.to_string(), "127.0.0.2:17168");
        lab.expect_log(&["deviation", "contact-tags"]);

        bob.established().hang_up();
        let bye = contact.wait_for("BYE", |message| message.is_request("BYE"));
        assert_eq!(bye.uri(), "sip:alice@127.0.0.2:15136;transport=udp");
    });
}

/// Its PUBLISH is about a user, as a participating function takes it. Ours must be about a group.
#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn the_mcop_clients_publish_is_read_and_refused_for_naming_no_group() {
    group1().run(|lab| {
        let refusal = final_response(&send_sample(lab, sample("affiliation-publish")));
        assert_eq!(refusal.status(), Some(403));
        expect_explained(lab, &refusal, "no such group", "TS 24.379 9.2.2.3.3");
        assert!(!lab.log().contains("deviation"));
    });
}
