//! What a restart, a reload, a reset and a stop do to served users.

use std::time::Duration;

use super::affiliation::{at_owner, latest, publish, watch};
use super::*;
use crate::iwf::{Attachment, Wish};
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::sdp::{Codec, Format};

fn keeping() -> Setup {
    served().set("state", "")
}

#[test]
fn bindings_settings_and_affiliations_outlast_a_restart() {
    keeping().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        register(&alice).header("Expires: 50").gets(200);
        register(&bob).gets(200);
        settings(&bob, "manual").gets(200);
        publish(&bob, "urn:1", &["lobby"]).gets(200);
        lab.wait(1.0);
        lab.network().restart(&keeping(), Duration::from_secs(60));

        invitation(lab, "alice").gets(404);
        let call = invitation(lab, "bob").send();
        bob.invited().respond(486).send();
        call.expect(486);
        assert!(call.user.take(|message| message.status() == Some(183)).is_none());
        let watcher = watch(&bob);
        assert_eq!(latest(&watcher), ["lobby affiliated"]);
        publish(&bob, "urn:1", &[]).gets(200);
        assert_eq!((latest(&watcher).len(), at_owner(lab).len()), (0, 0));
    });
}

#[test]
fn a_binding_is_acknowledged_once_it_is_on_the_disk() {
    keeping().run_lossless(|lab| {
        let bob = lab.user("bob");
        lab.network().disk.write_time = Duration::from_millis(300);
        for request in [register(&bob), settings(&bob, "manual")] {
            let sent = request.send();
            sent.expect_no_answer_yet();
            sent.expect(200);
        }
        assert_eq!(lab.network().disk.rows(), 1);
        register(&bob).header("Expires: 0").gets(200);
        assert_eq!(lab.network().disk.rows(), 0);
    });
}

#[test]
fn a_reset_or_a_reload_without_the_user_ends_their_calls_and_forgets_them() {
    for is_reset in [true, false] {
        keeping().run(|lab| {
            registered(lab, ["alice"]);
            let (alice, cf) = call_police(lab);
            let moved = keeping().user("alice", "participating = 'sip:pf@127.0.0.1:5062'");
            lab.network().command(|router, now| match is_reset {
                true => router.reset(now).unwrap(),
                false => router.reload(now, moved.config().directory),
            });
            alice.receives("BYE");
            cf.receives("BYE");
            invitation(lab, "alice").gets(404);
            lab.expect_nothing_left();
            assert_eq!(lab.network().disk.rows(), 0);
        });
    }
}

#[test]
fn a_user_whom_a_reload_moves_here_from_the_iwf_is_served_at_once() {
    let with_iwf = served().set("iwf", "").set("http", "");
    with_iwf.clone().user("bob", "iwf = true").run(|lab| {
        let bob = UserId(Identity::parse(&id("bob")).unwrap());
        let encoding = "AMR-WB/16000/1".to_owned();
        let format = Format { payload_type: 99, encoding, parameters: String::new() };
        let speech = "127.0.0.1:40000".parse().unwrap();
        let wish = Wish::Attach(Some(Attachment { speech, codec: Codec::AMR_WB, format }));
        lab.network().command(|router, now| router.tell_radio(now, &bob, wish).unwrap());
        partner(lab).handles_by_hand(&["BYE"]);
        let focus = invitation(lab, "bob").to("sip:iwf@example.org");
        let focus = focus.header("Answer-Mode: Auto").send().established();
        lab.network().command(|router, now| router.reload(now, with_iwf.config().directory));
        // The IWF's actor stays until this is answered.
        focus.receives("BYE");
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        let alice = via_pf(alice.call_user("bob")).header("Answer-Mode: Manual").send();
        bob.invited().respond(200).send();
        alice.expect(200);
    });
}

#[test]
fn a_stop_ends_each_call_and_subscription_and_keeps_the_state() {
    keeping().run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        publish(&bob, "urn:1", &["fire"]).gets(200);
        let (watcher, call) = (watch(&bob), via_pf(alice.call("fire")).send());
        latest(&watcher);
        let (invited, call) = (bob.accepts(), call.established());
        lab.network().command(|router, _| router.stop());
        watcher.receives("NOTIFY").has("terminated;reason=deactivated");
        call.receives("BYE");
        invited.receives("BYE");
        assert!(lab.network().router.has_no_dialogs());
        assert_eq!(lab.network().disk.rows(), 3, "two users, and one affiliation at its owner");
    });
}
