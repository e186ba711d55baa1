//! Service authorisation: tokens, settings, and an IMS core in front.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rcgen::{KeyPair, SigningKey};

use super::registrar::{ALICE, authenticated, guarded};
use super::*;

const UNKNOWN: &str = "141 user unknown to the participating function";
const FAILED: &str = "101 service authorisation failed";
const HANDSET: &str = "tel:+4412345";

fn demanding() -> Setup {
    served_with("require_authorisation = true").user("alice", "token = 'opensesame'")
}

fn core(lab: &Lab) -> User {
    lab.user_at("scscf", "127.0.0.1:5062".parse().unwrap())
}

/// What an S-CSCF sends when [`HANDSET`] has registered with this token.
fn third_party(lab: &Lab, token: &str) -> Draft {
    let mut own = register(&lab.user("frank")).info("mcptt-client-id", "urn:uuid:1");
    if !token.is_empty() {
        own = own.info("mcptt-access-token", token);
    }
    (register(&core(lab)).set_header(&format!("To: <{HANDSET}>")).header("Expires: 600"))
        .part("message/sip", &own.render())
}

fn from_handset(lab: &Lab, group: &str) -> Draft {
    via_pf(core(lab).chat(group)).set_header(&format!("P-Asserted-Identity: <{HANDSET}>"))
}

/// An identity management server.
struct Issuer {
    key: KeyPair,
    file: tempfile::NamedTempFile,
}

impl Issuer {
    fn new() -> Self {
        let key = KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, key.public_key_pem()).unwrap();
        Self { key, file }
    }

    fn setup(&self, setup: Setup) -> Setup {
        setup.set("participating", &format!("token_key = '{}'", self.file.path().display()))
    }

    fn sign(&self, header: &str, claims: &str) -> String {
        let signed = [header, claims].map(|json| URL_SAFE_NO_PAD.encode(json)).join(".");
        format!("{signed}.{}", URL_SAFE_NO_PAD.encode(self.key.sign(signed.as_bytes()).unwrap()))
    }

    /// The clock of a flow starts at 1,800,000,000.
    fn token(&self, name: &str) -> String {
        self.sign(
            r#"{"alg":"EdDSA"}"#,
            &format!(r#"{{"mcptt_id":"{}","exp":1800003600}}"#, id(name)),
        )
    }
}

#[test]
fn a_trusted_source_is_served_without_a_binding_unless_one_is_required() {
    served().run(|lab| {
        via_pf(lab.user("alice").chat("lobby")).send().established().hang_up();
        expect_refusal(from_handset(lab, "lobby"), 404, UNKNOWN);
    });
    demanding().run(|lab| expect_refusal(via_pf(lab.user("alice").chat("lobby")), 404, UNKNOWN));
}

#[test]
fn a_publish_with_the_users_token_binds_until_it_is_removed() {
    demanding().run(|lab| {
        let [alice] = registered(lab, ["alice"]);
        expect_refusal(via_pf(alice.chat("lobby")), 404, UNKNOWN);
        expect_refusal(settings(&alice, "automatic"), 404, UNKNOWN);
        expect_refusal(
            settings(&alice, "automatic").info("mcptt-access-token", "sesame"),
            403,
            FAILED,
        );
        let ok = settings(&alice, "automatic").info("mcptt-access-token", "opensesame").gets(200);
        assert_eq!(ok.header("Expires"), "4294967295");
        via_pf(alice.chat("lobby")).send().established().hang_up();

        let following = |tag: &str| {
            settings(&alice, "").without("poc-settings").header(&format!("SIP-If-Match: {tag}"))
        };
        let refreshed = following(ok.header("SIP-ETag")).gets(200);
        following(ok.header("SIP-ETag")).gets(412);
        following(refreshed.header("SIP-ETag")).set_header("Expires: 0").gets(200);
        expect_refusal(via_pf(alice.chat("lobby")), 404, UNKNOWN);
        assert!(!lab.log().contains("sesame"));
    });
}

#[test]
fn settings_that_are_malformed_or_about_another_user_are_refused() {
    served().run(|lab| {
        let alice = lab.user("alice");
        settings(&alice, "sometimes").gets(400);
        settings(&alice, "").without("poc-settings").gets(400);
        settings(&alice, "manual").info("mcptt-request-uri", id("bob")).gets(403);
        settings(&alice, "manual").set_header("Event: conference").gets(489);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_third_party_register_binds_the_handset_to_the_user_in_its_token() {
    let issuer = Issuer::new();
    issuer.setup(served()).run(|lab| {
        assert_eq!(third_party(lab, &issuer.token("bob")).gets(200).header("Expires"), "600");
        let chat = from_handset(lab, "lobby").send().established();
        assert_eq!(lab.plane().get().last_call().names(), ["bob"]);
        chat.hang_up();

        let call = invitation(lab, "bob").send();
        let invited = core(lab).invited();
        assert_eq!(invited.first().uri(), HANDSET);
        invited.respond(200).send();
        assert_eq!(call.expect(200).address("P-Asserted-Identity"), HANDSET);
        call.hang_up();
        invited.receives("BYE");

        // Another user logs in on the same handset.
        third_party(lab, &issuer.token("alice")).gets(200);
        invitation(lab, "bob").gets(404);
        third_party(lab, "").without("message/sip").set_header("Expires: 0").gets(200);
        invitation(lab, "alice").gets(404);
        expect_refusal(from_handset(lab, "lobby"), 404, UNKNOWN);
    });
}

#[test]
fn a_handset_that_registers_without_a_token_is_bound_by_its_publish() {
    let issuer = Issuer::new();
    issuer.setup(served()).set("sip", "next_hop = '127.0.0.1:5062'").run(|lab| {
        third_party(lab, "").gets(200);
        expect_refusal(from_handset(lab, "lobby"), 404, UNKNOWN);
        (settings(&core(lab), "automatic").header(&format!("P-Asserted-Identity: <{HANDSET}>")))
            .info("mcptt-access-token", issuer.token("bob"))
            .gets(200);
        invitation(lab, "bob").send();
        assert_eq!(core(lab).invited().first().uri(), HANDSET);
    });
}

#[test]
fn a_configured_public_identity_stands_for_its_user() {
    let setup = served().user("bob", &format!("public_id = '{HANDSET}'"));
    setup.set("sip", "next_hop = '127.0.0.1:5062'").run(|lab| {
        from_handset(lab, "lobby").send().established();
        assert_eq!(lab.plane().get().last_call().names(), ["bob"]);
        invitation(lab, "bob").send();
        assert_eq!(core(lab).invited().first().uri(), HANDSET);
    });
}

#[test]
fn a_jwt_needs_the_right_signature_its_dates_and_a_served_user() {
    let (issuer, forger) = (Issuer::new(), Issuer::new());
    let claims = |dates: &str| format!(r#"{{"mcptt_id":"sip:bob@example.org"{dates}}}"#);
    let signed = |dates| issuer.sign(r#"{"alg":"EdDSA"}"#, &claims(dates));
    let unsigned = issuer.sign(r#"{"alg":"none"}"#, &claims(r#","exp":1800003600"#));
    issuer.setup(served()).run_lossless(|lab| {
        for (token, cause) in [
            (forger.token("bob"), "not signed with"),
            (format!("{}.", unsigned.rsplit_once('.').unwrap().0), "not signed by"),
            (signed(r#","exp":1799999900"#), "has expired"),
            (signed(""), "has no exp"),
            (signed(r#","exp":1800003600,"nbf":1800001000"#), "not valid yet"),
            (issuer.token("zoe"), "not served here"),
            ("a.b".to_owned(), "no signed JWT"),
        ] {
            expect_refusal(third_party(lab, &token), 403, FAILED);
            lab.expect_log(&["refused", cause]);
        }
        lab.expect_nothing_left();
    });
}

#[test]
fn a_password_does_not_make_another_users_token_ones_own() {
    let issuer = Issuer::new();
    issuer.setup(guarded()).run_lossless(|lab| {
        let alice = lab.user("alice");
        let showing = |name| {
            authenticated(ALICE, || register(&alice).info("mcptt-access-token", issuer.token(name)))
        };
        authenticated(ALICE, || register(&alice)).gets(200);
        expect_refusal(authenticated(ALICE, || via_pf(alice.chat("lobby"))), 404, UNKNOWN);
        expect_refusal(showing("bob"), 403, FAILED);
        showing("alice").gets(200);
        authenticated(ALICE, || register(&alice)).gets(200);
        authenticated(ALICE, || via_pf(alice.chat("lobby"))).send().established().hang_up();
    });
}

#[test]
fn behind_a_core_a_handset_reaches_neither_the_controlling_function_nor_a_user_directly() {
    served().set("controlling", "peers = []").run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        alice.call("fire").gets(403).has("must go to sip:participating@example.org");
        let as_alice = format!("P-Asserted-Identity: <{}>", alice.id());
        invitation(lab, "bob").set_header(&as_alice).gets(403);
        private_invitation(lab, "bob").set_header(&as_alice).gets(403);
        private_invitation(lab, "bob").info("mcptt-calling-user-id", alice.id()).gets(403);
        let handset = lab.user_at("handset", "127.0.0.2:5060".parse().unwrap());
        for caller in ["alice", "zoe"] {
            let posing = handset
                .call("police")
                .to(PF)
                .set_header(&focus_contact())
                .info("session-type", "private");
            let posing = posing
                .info("mcptt-request-uri", id("bob"))
                .info("mcptt-calling-user-id", id(caller));
            posing
                .set_header(&format!("P-Asserted-Identity: <{}>", id(caller)))
                .gets(403)
                .has("neither a partner");
        }
        for from_partner in [invitation(lab, "bob"), private_invitation(lab, "bob")] {
            let call = from_partner.send();
            bob.invited().respond(486).send();
            call.expect(486);
        }
    });
}

#[test]
fn with_authorisation_required_a_user_who_has_a_contact_cannot_go_around_the_function_either() {
    let setup = served_with("require_authorisation = true")
        .group("chat", "kind = 'chat'\nmembers = [\"dave\"]");
    setup.run_lossless(|lab| {
        lab.user("dave").chat("chat").gets(403).has("must go to sip:participating@example.org");
    });
}
