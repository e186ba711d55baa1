//! Temporary groups for the users of our own participating function.

use super::*;

fn via_pf(request: Draft) -> Draft {
    request.to("sip:participating@example.org").without("mcptt-calling-user-id")
}

#[track_caller]
fn registered<const N: usize>(lab: &Lab, names: [&str; N]) -> [User; N] {
    lab.users(names).map(|user| {
        let register = user.request("REGISTER").to("sip:example.org");
        register.set_header(&format!("To: <{}>", user.id())).gets(200);
        user
    })
}

#[test]
fn a_served_user_follows_a_partners_302_to_our_non_controlling_function() {
    pair_and_partner().serving(&["alice", "bob"]).run(|lab| {
        let ([alice, bob], joint) = (registered(lab, ["alice", "bob"]), partner(lab));
        let alice = via_pf(alice.call("joint")).send();
        let invited = joint.invited();
        let question =
            joint.about("fire", "OPTIONS").to(NCF).info("mcptt-calling-user-id", id("alice"));
        question.info("mcptt-calling-group-id", id("joint")).gets(200);
        invited
            .respond(302)
            .header(&format!("Contact: <{NCF}>"))
            .info("mcptt-request-uri", id("fire"))
            .send();
        let _ = (joint.accepts(), bob.accepts(), alice.expect(200));
        expect_call(lab, "fire", &["alice", "bob", "joint"], true);
    });
}

#[test]
fn served_users_create_a_regroup_hear_of_it_and_call_it() {
    Setup::pair().group("template", "preconfigured_only = true").serving(&["alice", "bob"]).run(
        |lab| {
            let [alice, bob] = registered(lab, ["alice", "bob"]);
            via_pf(regroup::message(&alice, "create", "patch", "group", &["fire"])).gets(200);
            [&alice, &bob]
                .into_iter()
                .for_each(|user| _ = user.receives("MESSAGE").has("<regroup-action>create<"));
            let alice = via_pf(alice.call("patch")).send();
            let _ = (bob.accepts(), alice.expect(200));
            expect_call(lab, "patch", &["alice", "bob"], false);
        },
    );
}
