//! Calls that a client starts and leaves by REFER.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::pre_established::*;
use super::*;
use crate::server::sim::request::sdp;

fn escaped(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

fn list(uri: &str) -> String {
    format!(
        "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list><entry uri=\"{}\"/></list></resource-lists>",
        uri.replace('&', "&amp;")
    )
}

fn info(kind: &str) -> String {
    format!(
        "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params><session-type>{kind}</session-type></mcptt-Params></mcpttinfo>"
    )
}

fn refer_to(session: &Dialog, uri: &str) -> Draft {
    let in_dialog = Text { raw: session.request("ACK").render(), ..session.first() };
    let (ours, theirs) = (in_dialog.param("From", "tag"), in_dialog.param("To", "tag"));
    (session.user.request("REFER").to(&session.target()).header(&format!("Refer-To: <{uri}>")))
        .header(&format!("Target-Dialog: {};local-tag={ours};remote-tag={theirs}", session.call_id))
        .header("Refer-Sub: false")
        .header("Supported: norefersub")
}

/// Today's form. `headers` end in an ampersand.
pub fn refer(session: &Dialog, kind: &str, name: &str, headers: &str) -> Draft {
    let entry = format!("{}?{headers}body={}", id(name), escaped(&info(kind)));
    (refer_to(session, "cid:1@ue").header("Require: multiple-refer").header("Content-ID: <1@ue>"))
        .part("application/resource-lists+xml", &list(&entry))
}

fn leave(session: &Dialog, identity: &str) -> Draft {
    refer_to(session, &format!("{identity};method=BYE"))
}

fn session_of(lab: &Lab, name: &str) -> Dialog {
    pre_establish(&lab.user(name)).send().established()
}

#[test]
fn a_private_call_by_refer_follows_11_1_1_3_1_2_in_both_forms() {
    served_with(&format!("controlling = '{CF}'")).run(|lab| {
        let (session, cf) = (session_of(lab, "alice"), partner(lab));
        let old_info = "<mcpttinfo><mcpttclient-Params><session-type>private</session-type></mcpttclient-Params></mcpttinfo>";
        let old_form = format!(
            "{PF}?body={}&Answer-Mode=Automatic&Privacy=id&Content-Type=application%2Fvnd.3gpp.mcptt-info&body={}",
            escaped(&list(&id("zoe"))),
            escaped(old_info)
        );
        let old = refer_to(&session, &old_form).header("Require: multiple-refer");
        let new = refer(&session, "private", "zoe", "Answer-Mode=Auto&Privacy=id&");
        for request in [old.part("application/resource-lists+xml", &list(&id("zoe"))), new] {
            let ok = request.header("Resource-Priority: mcpttp.0").gets(200);
            assert_eq!(ok.header("Refer-Sub"), "false");
            let invited = cf.invited();
            let invite = invited.first();
            assert_eq!((invite.uri(), invite.header("Answer-Mode"), invite.header("Privacy")), (CF, "Auto", "id"));
            assert_eq!((invite.header("Resource-Priority"), invite.headers("Accept-Contact").len()), ("mcpttp.0", 2));
            assert!(invite.list("Supported").contains(&"tdialog") && invite.part("resource-lists").contains("sip:zoe@"));
            assert_eq!((invite.info("session-type"), invite.info("mcptt-calling-user-id")), (Some("private"), Some(&*id("alice"))));
            assert_eq!((speech_port(&invite), invite.sdp("a=fmtp:MCPTT ")), (29000, Some("mc_queueing;mc_priority=5")));

            invited.respond(180).send();
            expect_no_control(&session);
            focus_accepts(&invited).header("P-Answer-State: Unconfirmed").header("Warning: 399 cf \"111 late\"").send();
            let connect = expect_control(&session, CONNECT);
            assert_eq!((connect.1[&1][0], &connect.1[&4][..], connect.text(2)), (1, &[0, 0][..], "111 late".to_owned()));
            assert!(with_bridge(&session, |bridge| bridge.holds_floor_control));
            acknowledge(&session, 0);
            assert!(with_bridge(&session, |bridge| !bridge.holds_floor_control && bridge.peers[1].is_some()));

            invited.hang_up();
            assert_eq!(take_control(&session, DISCONNECT).1[&1], connect.1[&1]);
            assert_eq!(with_bridge(&session, |bridge| bridge.peers[1]), None);
        }
        session.hang_up();
        lab.expect_nothing_left();
    });
}

#[test]
fn the_invite_asks_for_the_floor_only_if_the_refer_does() {
    served().run(|lab| {
        let (session, cf) = (session_of(lab, "alice"), partner(lab));
        let multipart = format!(
            "--x\r\nContent-Type: application/sdp\r\n\r\n{}\r\n--x\r\n\
             Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n{}\r\n--x--",
            sdp(session.user.address, "mc_implicit_request;mc_granted"),
            info("prearranged")
        );
        let uri = format!(
            "{}?Content-Type={}&body={}",
            id("police"),
            escaped("multipart/mixed;boundary=x"),
            escaped(&multipart)
        );
        for (request, params) in [
            (refer_to(&session, &uri), Some("mc_implicit_request")),
            (refer(&session, "prearranged", "police", ""), None),
        ] {
            request.gets(200);
            let invited = cf.invited();
            assert_eq!(invited.first().sdp("a=fmtp:MCPTT "), params);
            assert_eq!(invited.first().info("mcptt-request-uri"), Some(&*id("police")));
            invited.respond(486).send();
            assert_eq!(take_control(&session, DISCONNECT).1[&7], [0, 0], "busy");
        }
    });
}

#[test]
fn a_group_call_by_refer_is_left_and_rejoined_by_refer() {
    served().run(|lab| {
        let (session, cf) = (session_of(lab, "alice"), partner(lab));
        refer(&session, "prearranged", "police", "").gets(200);
        let invited = cf.invited();
        focus_accepts(&invited).send();
        let connect = take_control(&session, CONNECT);
        assert_eq!((connect.1[&1][0], connect.text(3)), (3, id("police")));
        refer(&session, "chat", "lobby", "").gets(486);
        leave(&session, &connect.session()).gets(200);
        invited.receives("BYE");
        expect_no_control(&session);
        expect_refusal(
            leave(&session, &connect.session()),
            404,
            "137 the indicated group call does not exist",
        );

        refer_to(&session, &connect.session()).gets(200);
        let invited = cf.invited();
        assert_eq!(invited.first().uri(), CF_SESSION);
        // The release of the session ends the call that is being set up in it.
        session.hang_up();
        invited.receives("CANCEL");
        expect_all_gone(lab);
    });
}

#[test]
fn a_refer_is_checked_like_an_invite() {
    let setup = served_with("max_private_calls = 1")
        .user("bob", "deny = ['private-call', 'prearranged-call']");
    setup.user("alice", "deny = ['automatic-commencement', 'manual-commencement']").run(|lab| {
        let [alice, bob] = ["alice", "bob"].map(|name| session_of(lab, name));
        let stranger = format!("P-Asserted-Identity: <{}>", id("zoe"));
        for (request, status, code) in [
            (refer(&bob, "private", "alice", ""), 403, 107),
            (refer(&bob, "prearranged", "fire", ""), 403, 109),
            (refer(&alice, "private", "bob", "Answer-Mode=Auto&"), 403, 125),
            (refer(&alice, "private", "bob", "Answer-Mode=Manual&"), 403, 126),
            (refer(&alice, "private", "bob", "").header(&stranger), 404, 141),
            (refer(&alice, "chat", "unheard-of", ""), 404, 142),
            (refer(&alice, "private", "bob", "").without("resource-lists"), 403, 145),
        ] {
            assert_eq!(request.gets(status).warning_codes(), [code]);
        }
        lab.plane().get().capacity = Some(0);
        assert_eq!(refer(&alice, "private", "dave", "").gets(500).header("Retry-After"), "5");
        lab.plane().get().capacity = None;
        via_pf(alice.user.call_user("dave")).send();
        lab.user("dave").accepts();
        assert_eq!(refer(&alice, "private", "bob", "").gets(486).warning_codes(), [124]);
        expect_no_control(&alice);
    });
}

#[test]
fn a_refer_must_name_a_session_of_its_sender_and_want_no_subscription() {
    served().run(|lab| {
        let [alice, _] = ["alice", "bob"].map(|name| session_of(lab, name));
        let chat = || refer(&alice, "chat", "lobby", "");
        chat().header(&format!("P-Asserted-Identity: <{}>", id("bob"))).gets(481);
        chat().replace("remote-tag=", "remote-tag=0").gets(481);
        chat().to(PF).without("Target-Dialog").gets(481);
        assert_eq!(
            chat().without("Refer-Sub").without("Require").gets(421).header("Require"),
            "norefersub"
        );
        chat().without("Refer-To").gets(400);
        refer_to(&alice, "http://example.org/").gets(400);
        refer_to(&alice, "sip:bob@example.org;method=MESSAGE").gets(403);
        chat().to(PF).gets(200);
        assert_eq!(take_control(&alice, CONNECT).1[&1][0], 4);
    });
}

#[test]
fn a_header_in_the_referred_uri_stays_one_header() {
    served().run(|lab| {
        let (session, cf) = (session_of(lab, "alice"), partner(lab));
        let smuggled =
            "Privacy=none%0D%0AX-Evil:%201&P-Asserted-Identity=%3Csip:bob%40example.org%3E&";
        refer(&session, "prearranged", "police", smuggled).gets(200);
        cf.invited().first().lacks("\nX-Evil").lacks("bob");
    });
}

#[test]
fn an_emergency_in_a_carried_call_goes_through_in_both_directions() {
    served().run(|lab| {
        let [alice, bob] = ["alice", "bob"].map(|name| session_of(lab, name));
        refer(&alice, "prearranged", "fire", "").gets(200);
        take_control(&alice, CONNECT);
        take_control(&bob, CONNECT);
        let upgrade = alice.reinvite().emergency(false).sdp("mc_implicit_request").gets(200);
        assert_eq!(
            (speech_port(&upgrade), upgrade.sdp("a=fmtp:MCPTT ")),
            (28000, Some("mc_implicit_request"))
        );
        let told = bob.receives("INVITE");
        assert_eq!((speech_port(&told), told.indicators()[0]), (28000, Some(true)));
        assert_eq!(told.header("Resource-Priority"), "mcpttp.15");
        alice.reinvite().imminent_peril().info("emergency-ind", true).gets(403);
    });
}

#[test]
fn without_a_media_plane_no_acknowledge_is_waited_for() {
    served().signalling_only().run(|lab| {
        let ([alice, bob], dave) =
            (["alice", "bob"].map(|name| session_of(lab, name)), lab.user("dave"));
        for _ in 0..2 {
            refer(&alice, "private", "dave", "").gets(200);
            let callee = dave.accepts();
            lab.wait(60.0);
            callee.hang_up();
        }
        invitation(lab, "bob").send().established().hang_up();
        bob.hang_up();
    });
}
