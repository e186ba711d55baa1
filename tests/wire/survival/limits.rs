//! Input past each stated limit. The flows in virtual time show where exactly each one lies.

use super::{CHAT, Scene};
use crate::http::phone::Phone;
use crate::support::Peer;

#[test]
fn input_past_each_limit_is_refused_over_tcp_and_tls() {
    let mut scene = Scene::start("");
    let header = |lines: String| ("CSeq:", lines + "CSeq:");
    let xml = |xml: String| ("</mcptt-Params>", xml + "</mcptt-Params>");
    let attributes: String = (0..65).map(|n| format!(" a{n}=''")).collect();
    let parts = "--part\r\nContent-Type: a/b\r\n\r\nc\r\n".repeat(15);
    let streams = "m=video 0 RTP/AVP 31\r\n".repeat(15);
    let cases = [
        (xml(" ".repeat(128 * 1024)), "513", "131072"),
        (header("Subject: x\r\n".repeat(256)), "513", "256"),
        (("--part--", parts + "--part--"), "413", "16"),
        (xml("<a>".repeat(32) + &"</a>".repeat(32)), "400", "32"),
        (xml("<a/>".repeat(8192)), "400", "8192"),
        (xml(format!("<a{attributes}/>")), "400", "64"),
        (("<mcpttinfo ", "<!DOCTYPE mcpttinfo []><mcpttinfo ".to_owned()), "400", "DTD"),
        (("sip:yard@", format!("sip:{}@", "y".repeat(255))), "400", "255"),
        (xml(format!("<mc-org>{}</mc-org>", "x".repeat(256))), "400", "255"),
        (("m=application", streams + "m=application"), "488", "16"),
    ];
    for ((old, new), status, limit) in &cases {
        for peer in [scene.tcp(), scene.tls()] {
            let refusal = Phone::new("carol", peer).is_refused("yard", &[CHAT, (old, new)], status);
            assert!(refusal.header("Warning").contains(limit), "{refusal:#?}");
        }
    }
    scene.call_goes_on();

    // A head without an end is not kept, however much of it comes.
    for mut peer in [scene.tcp(), scene.tls()] {
        let options = peer.options();
        peer.send(options.trim_end().to_owned() + "\r\nSubject: ");
        let _ = (0..32).try_for_each(|_| peer.try_send(vec![b'x'; 64 * 1024]));
        peer.receive("513");
        assert!(peer.is_closed());
    }
    scene.has_survived(0);
}

#[test]
fn at_the_limit_of_calls_or_of_transactions_a_new_call_gets_500_with_retry_after() {
    for (limit, options) in [("calls = 1", 0), ("transactions = 20", 20)] {
        let scene = Scene::start(&format!("[limits]\n{limit}"));
        let mut carol = Phone::new("carol", Peer::udp_to(scene.server.address));
        for _ in 0..options {
            let options = carol.sip.options();
            carol.sip.send(options);
            carol.sip.next();
        }
        let refusal = carol.is_refused("yard", &[CHAT], "500");
        assert!(refusal.header("Retry-After").parse::<u32>().is_ok());
        assert!(refusal.header("Warning").contains("limit"), "{refusal:#?}");
        scene.has_survived(0);
    }
}
