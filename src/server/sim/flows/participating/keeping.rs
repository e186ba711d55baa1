//! What a restart, a reload, a reset and a stop do to served users.

use std::time::Duration;

use super::affiliation::{at_owner, latest, publish, watch};
use super::*;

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
