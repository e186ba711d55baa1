//! Right answers to wrong requests, and the requests that only ask (RFC 3261 8.2, 11; RFC 6086).

use super::*;

const ALLOW: &str =
    "INVITE, ACK, BYE, CANCEL, OPTIONS, PRACK, UPDATE, INFO, MESSAGE, SUBSCRIBE, NOTIFY, PUBLISH";

/// Checks the response to a changed INVITE, and that nothing else comes of it.
fn expect_refused(change: Change, status: u16, cause: &str, clause: &str, header: &str) {
    Setup::pair().run(|lab| {
        let [alice, _] = lab.users(["alice", "bob"]);
        let call = change(alice.call("fire")).send();
        let refusal = call.expect(status);
        expect_explained(lab, refusal.has(header), cause, clause);
        assert_eq!(refusal.header("From"), call.sent().header("From"));
        assert!(!refusal.param("To", "tag").is_empty());
        lab.expect_nothing_left();
    });
}

#[test]
fn a_malformed_request_gets_400_that_names_the_fault() {
    let cases: [(Change, &str, &str); 14] = [
        (|invite| invite.to("sip:a%zz@example.org"), "Request-URI", "RFC 3261 7.1"),
        (|invite| invite.without("From"), "From is missing", "RFC 3261 8.1.1"),
        (|invite| invite.header("t: <sip:x@y>"), "more than one To", "RFC 3261 7.3.1"),
        (|invite| invite.set_header("From: alice"), "From is malformed", "RFC 3261 20.10"),
        (|invite| invite.header("Via: nonsense"), "Via", "RFC 3261 20.42"),
        (|invite| invite.set_header("CSeq: 4294967296 INVITE"), "CSeq", "RFC 3261 20.16"),
        (|invite| invite.without("Contact"), "one Contact", "RFC 3261 8.1.1.8"),
        (|invite| invite.set_header("Contact: sip:a@b?x=y"), "brackets", "RFC 3261 8.1.1.8"),
        (|invite| invite.header("Record-Route: <sip:a"), "Record-Route", "RFC 3261 8.1.1.8"),
        (|invite| invite.header("c: text/plain"), "one Content-Type", "RFC 3261 20.15"),
        (|invite| invite.replace(";boundary=b", ""), "no boundary", "RFC 2046 5.1.1"),
        (|invite| invite.header("Session-Expires: soon"), "Session-Expires", "RFC 4028 4"),
        (|invite| invite.replace("</mcpttinfo>", ""), "not closed", "TS 24.379 F.1"),
        (|invite| invite.info("emergency-ind", "yes"), "not true or false", "TS 24.379 F.1"),
    ];
    for (change, cause, clause) in cases {
        expect_refused(change, 400, cause, clause, "SIP/2.0 400 Bad Request\r\n");
    }
}

#[test]
fn an_empty_tag_in_to_gets_400() {
    Setup::pair().run(|lab| {
        let refusal =
            lab.user("alice").call("fire").set_header(&format!("To: <{PSI}>;tag=")).gets(400);
        expect_explained(lab, &refusal, "tag in To is empty", "RFC 3261 25.1");
    });
}

#[test]
fn a_known_method_that_we_lack_gets_405_and_an_unknown_one_501() {
    Setup::pair().run(|lab| {
        for (method, status, clause) in [
            ("REGISTER", 405, "RFC 3261 8.2.1"),
            ("REFER", 405, "RFC 3261 8.2.1"),
            ("DANCE", 501, "RFC 3261 21.5.2"),
            ("invite", 501, "RFC 3261 21.5.2"),
        ] {
            let refusal = lab.user("alice").request(method).gets(status);
            assert_eq!(refusal.header("Allow"), ALLOW);
            expect_explained(lab, &refusal, method, clause);
        }
    });
}

#[test]
fn an_invite_that_does_not_accept_sdp_gets_406() {
    let cases: [Change; 3] = [
        |invite| invite.header("Accept: text/plain"),
        |invite| invite.header("Accept:"),
        |invite| invite.header("Accept: application/sdp;q=0"),
    ];
    for change in cases {
        expect_refused(change, 406, "application/sdp", "RFC 3261 21.4.7", "406 Not Acceptable\r\n");
    }
}

#[test]
fn a_body_that_we_must_but_cannot_read_gets_415() {
    const ACCEPT: &str =
        "Accept: application/sdp, multipart/mixed, application/vnd.3gpp.mcptt-info+xml";
    let cases: [(Change, &str, &str); 3] = [
        (|invite| invite.without("mcptt-info").without("sdp").part("a/b", "c"), "a/b", ACCEPT),
        (
            |invite| invite.part("a/b\r\nContent-Disposition: signal;handling=required", "c"),
            "a/b",
            ACCEPT,
        ),
        (|invite| invite.header("Content-Encoding: gzip"), "gzip", "Accept-Encoding: identity\r\n"),
    ];
    for (change, cause, header) in cases {
        expect_refused(change, 415, cause, "RFC 3261 8.2.3", header);
    }
}

#[test]
fn a_scheme_that_we_do_not_serve_gets_416() {
    let (clause, line) = ("RFC 3261 8.2.2.1", "416 Unsupported URI Scheme\r\n");
    expect_refused(|invite| invite.to("mailto:fire@example.org"), 416, "is not sip:", clause, line);
    expect_refused(|invite| invite.to("sips:controlling@example.org"), 416, "TLS", clause, line);
}

#[test]
fn an_extension_that_we_lack_gets_420_with_unsupported() {
    let change: Change =
        |invite| invite.header("Require: timer, precondition").header("Require: x");
    expect_refused(
        change,
        420,
        "precondition",
        "RFC 3261 8.2.2.3",
        "Unsupported: precondition, x\r\n",
    );
}

#[test]
fn a_request_that_needs_a_dialog_gets_481_outside_one() {
    Setup::pair().run(|lab| {
        for method in ["BYE", "UPDATE", "PRACK", "INFO"] {
            let refusal = lab.user("alice").request(method).gets(481);
            expect_explained(lab, &refusal, "no dialog", "RFC 3261 12.2.2");
        }
    });
}

#[test]
fn another_version_of_sip_gets_505() {
    let change: Change = |invite| invite.replace(" SIP/2.0\r\n", " SIP/3.0\r\n");
    expect_refused(change, 505, "SIP/3.0", "RFC 3261 7.1", "505 Version Not Supported\r\n");
}

#[test]
fn of_several_faults_the_first_in_rfc_3261_8_2_decides() {
    Setup::pair().run(|lab| {
        let alice = lab.user("alice");
        let faulty = |method| alice.request(method).part("a/b", "c").header("Accept: a/b");
        faulty("REFER").header("Require: x").to("x:y").gets(405);
        faulty("INVITE").header("Require: x").to("x:y").gets(416);
        faulty("INVITE").header("Require: x").gets(420);
        faulty("INVITE").gets(415);
    });
}

#[test]
fn a_wrong_request_in_a_dialog_is_refused_and_the_call_goes_on() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.request("REFER").gets(405);
        alice.request("DANCE").gets(501);
        alice.reinvite().header("Require: x").gets(420);
        alice.request("UPDATE").part("a/b", "c").gets(415);
        hang_up(&alice, &bob);
    });
}

#[test]
fn an_ack_or_a_response_is_never_answered_however_wrong_it_is() {
    Setup::pair().run_lossless(|lab| {
        let alice = lab.user("alice");
        let rest = alice.request("ACK").render().split_once("\r\n").unwrap().1.to_owned();
        for start in [
            "ACK sip:a SIP/2.0",
            "ACK sip: SIP/2.0",
            "ACK\tx",
            " ACK x",
            "SIP/2.0 99 x",
            " SIP/2.0 200 OK",
        ] {
            alice.send_raw(format!("{start}\r\n{rest}"));
        }
        alice.send_raw(alice.request("OPTIONS").without("Via").render());
        assert!(lab.sent().is_empty(), "{:?}", lab.sent());
        lab.expect_log(&["dropped", "RFC 3261 20.42"]);
    });
}

#[test]
fn options_gets_200_with_what_we_can_do() {
    Setup::pair().run(|lab| {
        let alice = lab.user("alice");
        for uri in [PSI, "sip:127.0.0.1", "sip:ping@127.0.0.1:5060", "sip:any-name.test"] {
            let ok = alice.request("OPTIONS").to(uri).gets(200);
            assert_eq!((ok.header("Allow"), ok.header("Accept-Encoding")), (ALLOW, "identity"));
            assert_eq!(ok.list("Allow-Events"), ["conference", "presence"]);
            assert!(ok.list("Accept").contains(&"application/sdp"));
            assert!(["100rel", "timer"].iter().all(|tag| ok.list("Supported").contains(tag)));
        }
        alice.request("OPTIONS").to("sip:someone@elsewhere.test").gets(404);
        lab.expect_nothing_left();
    });
}

#[test]
fn options_and_an_empty_info_get_200_in_a_dialog_and_other_info_is_refused() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        assert_eq!(bob.request("OPTIONS").gets(200).header("Allow"), ALLOW);
        alice.request("INFO").gets(200);
        let refusal = alice.request("INFO").header("Info-Package: dtmf").gets(469);
        assert_eq!(refusal.headers("Recv-Info"), [""]);
        expect_explained(lab, &refusal, "info package", "RFC 6086 4.2.2");
        alice.request("INFO").part("application/dtmf-relay", "Signal=1").gets(415);
        hang_up(&alice, &bob);
    });
}
