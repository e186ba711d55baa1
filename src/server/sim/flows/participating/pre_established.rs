//! A pre-established session by itself, and what the tests of its calls share.

use std::collections::BTreeMap;
use std::time::Instant;

use super::*;
use crate::floor::bridge::End;
use crate::server::sim::bridges::RecordedBridge;

/// First octets of `MCPC` messages that ask for an Acknowledge (TS 24.380 8.3.2).
pub const CONNECT: u8 = 0x90;
pub const DISCONNECT: u8 = 0x91;

/// An `MCPC` message's time, and its fields by their IDs.
pub struct Control(pub Instant, pub BTreeMap<u8, Vec<u8>>);

impl Control {
    pub fn text(&self, id: u8) -> String {
        String::from_utf8_lossy(&self.1[&id]).into_owned()
    }

    /// Without the octet for its type.
    pub fn session(&self) -> String {
        self.text(1)[1..].to_owned()
    }
}

pub fn pre_establish(user: &User) -> Draft {
    user.request("INVITE").to(PF).header("Supported: timer").sdp("mc_queueing;mc_priority=5")
}

pub fn with_bridge<T>(session: &Dialog, act: impl FnOnce(&mut RecordedBridge) -> T) -> T {
    let (plane, user) = (session.user.lab.plane(), session.user.id());
    act(plane.get().bridges.iter_mut().find(|it| it.user == user && !it.is_released).unwrap())
}

/// Takes the next message to the client, which must have this first octet.
#[track_caller]
pub fn expect_control(session: &Dialog, first: u8) -> Control {
    let next =
        with_bridge(session, |bridge| (!bridge.sent.is_empty()).then(|| bridge.sent.remove(0)));
    let (at, packet) = next.expect("a call control message");
    assert_eq!((packet[0], packet[1], &packet[8..12]), (first, 204, &b"MCPC"[..]));
    let (mut fields, mut rest) = (BTreeMap::new(), &packet[12..]);
    while let [id, length, value @ ..] = rest {
        fields.insert(*id, value[..usize::from(*length)].to_vec());
        rest = &rest[(2 + usize::from(*length)).next_multiple_of(4)..];
    }
    Control(at, fields)
}

#[track_caller]
pub fn expect_no_control(session: &Dialog) {
    assert_eq!(with_bridge(session, |bridge| bridge.sent.len()), 0);
}

pub fn acknowledge(session: &Dialog, reason: u8) {
    let packet = [&[0x82, 204, 0, 3, 1, 1, 1, 1][..], b"MCPC", &[6, 2, 0, reason]].concat();
    with_bridge(session, |bridge| (bridge.sink)(End::Near, packet.into()));
    session.user.lab.wait(0.0);
}

/// The message comes, and the client accepts it.
#[track_caller]
pub fn take_control(session: &Dialog, first: u8) -> Control {
    let control = expect_control(session, first);
    acknowledge(session, 0);
    control
}

#[test]
fn a_session_is_set_up_as_8_2_2_says_and_released_by_bye() {
    served().run(|lab| {
        let alice = lab.user("alice");
        let session = pre_establish(&alice).info("mcptt-client-id", "urn:1").send();
        let ok = session.expect(200);
        assert!(
            ok.address("Contact").starts_with("sip:pre-established-")
                && ok.header("Contact").ends_with(TAGS)
        );
        assert_eq!(
            (ok.address("P-Asserted-Identity"), ok.header("Session-Expires")),
            (PF, "1800;refresher=uac")
        );
        assert!(
            ["tdialog", "norefersub"].iter().all(|option| ok.list("Supported").contains(option))
        );
        assert_eq!(
            (speech_port(&ok), ok.sdp("a=fmtp:MCPTT ")),
            (28000, Some("mc_queueing;mc_priority=5"))
        );
        assert_eq!(with_bridge(&session, |bridge| bridge.peers[0].unwrap().port()), 35071);
        assert_ne!(
            pre_establish(&lab.user("bob")).gets(200).header("Contact"),
            ok.header("Contact")
        );
        session.hang_up();
        assert!(lab.plane().get().bridges[0].is_released);
    });
}

#[test]
fn a_session_is_refused_with_404_100_488_and_500() {
    served().run(|lab| {
        let alice = lab.user("alice");
        pre_establish(&alice).to("sip:nothing@example.org").gets(404);
        let stranger = pre_establish(&lab.user_at("zoe", "127.0.0.1:5099".parse().unwrap()));
        expect_refusal(
            stranger,
            403,
            "100 function not allowed due to missing service authorisation",
        );
        pre_establish(&alice).replace("AMR-WB/16000", "opus/48000").gets(488);
        pre_establish(&alice).replace("udp MCPTT", "udp other").gets(488);
        lab.plane().get().capacity = Some(0);
        pre_establish(&alice).gets(500);
        lab.plane().get().capacity = None;
        (0..16).for_each(|_| _ = pre_establish(&alice).gets(200));
        let too_many = "100 function not allowed due to too many pre-established sessions";
        expect_refusal(pre_establish(&alice), 403, too_many);
    });
}

#[test]
fn a_session_is_modified_by_reinvite_or_update_and_stays_as_it_was_after_a_488() {
    served().run(|lab| {
        let session = pre_establish(&lab.user("alice")).send().established();
        let port = || with_bridge(&session, |bridge| bridge.peers[0].unwrap().port());
        for (method, new) in [("INVITE", 36000), ("UPDATE", 37000)] {
            let moved = || {
                session.request(method).sdp("").replace("m=audio 35071", &format!("m=audio {new}"))
            };
            moved().replace("AMR-WB/16000", "opus/48000").gets(488);
            assert_ne!(port(), new);
            assert_eq!((speech_port(&moved().gets(200)), port()), (28000, new));
        }
        assert_eq!(speech_port(&session.receives("INVITE")), 28000, "it is refreshed");
    });
}
