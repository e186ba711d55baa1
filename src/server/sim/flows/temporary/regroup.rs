//! Regroups based on a preconfigured group (TS 24.379 16).

use super::*;
use crate::server::Source;

const TEMPLATE: &str = "preconfigured_only = true\nmax_duration = '10m'\n\
                        members = [{ id = \"carol\", priority = 7 }, { id = \"erin\", deny = ['regroup'] }]";

fn setup() -> Setup {
    pair_and_partner()
        .group("rescue", r#"members = ["bob", "carol"]"#)
        .group("template", TEMPLATE)
        .set("state", "")
}

/// `kind` is `group` or `user`.
pub(super) fn message(
    sender: &User,
    action: &str,
    regroup: &str,
    kind: &str,
    names: &[&str],
) -> Draft {
    let listed: String =
        names.iter().map(|name| format!("<{kind}>{}</{kind}>", id(name))).collect();
    let body = format!(
        "<mcpttregroup xmlns='urn:3gpp:ns:preconfiguredRegroup:1.0'><mcpttregroup-Params>\
         <preconfig-group-id><preconfigured-group>{}</preconfigured-group></preconfig-group-id>\
         <mcptt-regroup-uri><mcptt-regroup-uri>{}</mcptt-regroup-uri></mcptt-regroup-uri>\
         <{kind}s-for-regroup>{listed}</{kind}s-for-regroup><regroup-action>{action}</regroup-action>\
         </mcpttregroup-Params></mcpttregroup>",
        id("template"),
        id(regroup)
    );
    sender.about(regroup, "MESSAGE").part("application/vnd.3gpp.mcptt-regroup+xml", &body)
}

fn create(lab: &Lab, groups: &[&str]) -> Draft {
    lab.users(["alice", "bob", "carol"]);
    message(&lab.user("dave"), "create", "patch", "group", groups)
}

fn remove(lab: &Lab) -> Draft {
    message(&lab.user("dave"), "remove", "patch", "group", &[])
}

#[track_caller]
fn expect_told<const N: usize>(lab: &Lab, names: [&str; N], action: &str) -> [Text; N] {
    lab.users(names).map(|user| {
        let message = user.receives("MESSAGE");
        assert_eq!(message.info("mcptt-request-uri"), Some(&*user.id()));
        message
            .has(&format!("<regroup-action>{action}<"))
            .has("<preconfigured-group>sip:template@");
        message
    })
}

fn exists(lab: &Lab) -> bool {
    let state = lab.network().router.group_state(&group_id("patch"));
    state.is_ok_and(|state| state.source == Source::Regroup)
}

#[test]
fn a_group_regroup_is_announced_called_with_the_preconfigured_settings_and_removed() {
    setup().run(|lab| {
        let [alice, bob, carol] = lab.users(["alice", "bob", "carol"]);
        create(lab, &["fire", "rescue"]).gets(200);
        let [told, ..] = expect_told(lab, ["alice", "bob", "carol"], "create");
        told.has("<group>sip:fire@example.org</group><group>sip:rescue@example.org</group>");
        expect_refusal(alice.call("fire"), 403, "148 group is regrouped");

        let (start, caller) = (lab.now(), alice.call("patch").send());
        let call = [bob.accepts(), carol.accepts(), caller.established()];
        call.iter().for_each(|dialog| _ = dialog.receives("BYE").came_after(start, 600.0));

        remove(lab).gets(200);
        expect_told(lab, ["alice", "bob", "carol"], "remove");
        expect_refusal(alice.call("patch"), 404, "113 ");
        assert_eq!(lab.network().disk.rows(), 0);
        lab.expect_nothing_left();
        call_with(lab, ["bob"]);
    });
}

#[test]
fn a_user_regroup_is_of_the_listed_users_and_leaves_their_groups_alone() {
    setup().run(|lab| {
        let [alice, carol, dave] = lab.users(["alice", "carol", "dave"]);
        message(&dave, "create", "patch", "user", &["alice", "carol"]).gets(200);
        expect_told(lab, ["alice", "carol"], "create")[0].lacks("carol");
        expect_refusal(dave.call("patch"), 403, "116 ");
        let (alice, carol) = (alice.call("patch").send(), carol.accepts());
        alice.expect(200);
        assert_eq!(lab.plane().get().last_call().participant("carol").priority, 7);
        call_with(lab, ["bob"]);
        remove(lab).gets(200);
        expect_told(lab, ["alice", "carol"], "remove");
        let _ = (alice.receives("BYE"), carol.receives("BYE"));
    });
}

#[test]
fn running_calls_merge_and_split_with_a_regroup() {
    setup().run(|lab| {
        call_with(lab, ["bob"]);
        create(lab, &["fire", "rescue"]).gets(200);
        expect_told(lab, ["alice", "bob", "carol"], "create");
        let carol = lab.user("carol").accepts();
        expect_call(lab, "patch", &["carol", "fire"], false);
        remove(lab).gets(200);
        expect_told(lab, ["alice", "bob", "carol"], "remove");
        carol.receives("BYE");
        expect_call(lab, "fire", &["alice", "bob"], false);
    });
}

#[test]
fn each_refusal_of_a_regroup_has_its_warning() {
    setup().user("frank", "deny = ['regroup']").run(|lab| {
        let [carol, dave, erin, frank] = lab.users(["carol", "dave", "erin", "frank"]);
        let of = |user, action, regroup| message(user, action, regroup, "group", &["fire"]);
        expect_refusal(
            of(&frank, "create", "patch"),
            403,
            "160 user not authorised to request creation of a regroup",
        );
        expect_refusal(of(&erin, "create", "patch"), 403, "160 ");
        expect_refusal(
            remove(lab),
            403,
            "163 the group identity indicated in the request does not exist",
        );
        expect_refusal(of(&dave, "remove", "fire"), 403, "163 ");
        for taken in ["rescue", "police", "alice", "controlling"] {
            expect_refusal(
                of(&dave, "create", taken),
                403,
                "165 group ID for regroup already in use",
            );
        }
        expect_refusal(
            carol.call("template"),
            403,
            "167 call is not allowed on the preconfigured group",
        );
        expect_refusal(carol.about("template", "MESSAGE").info("alert-ind", true), 403, "168 ");
        expect_refusal(
            create(lab, &["fire"]).replace("sip:template", "sip:nothing"),
            480,
            "preconfigured group is unknown",
        );
        expect_refusal(create(lab, &["nothing"]), 480, "sip:nothing@example.org is no group");
        expect_refusal(create(lab, &["patch"]), 480, "cycle");
        expect_refusal(message(&dave, "create", "patch", "user", &["fire"]), 480, "is a group");
        expect_refusal(create(lab, &[]), 400, "either groups or users");
        expect_refusal(of(&dave, "change", "patch"), 400, "neither create nor remove");
        expect_refusal(create(lab, &["fire"]).to(NCF), 403, "no [[partner]]");

        create(lab, &["fire"]).gets(200);
        expect_told(lab, ["alice", "bob"], "create");
        expect_refusal(create(lab, &["rescue"]), 403, "165 ");
        expect_refusal(of(&dave, "create", "second"), 403, "148 ");
        expect_refusal(
            of(&frank, "remove", "patch"),
            403,
            "161 user not authorised to request removal of a regroup",
        );
        assert!(matches!(delete_group(lab, "template"), Err(OrderError::Invalid(_))));
    });
}

#[test]
fn a_partners_function_is_asked_first_and_told_of_the_removal() {
    setup().run(|lab| {
        let police = partner(lab);
        police.handles_by_hand(&["MESSAGE"]);
        let request = create(lab, &["fire", "police"]).send();
        let asked = Dialog::incoming(&police, police.receives("MESSAGE"));
        assert_eq!(asked.first().has(">create<").info("mcptt-request-uri"), Some(&*id("police")));
        assert!(!exists(lab) && request.outcome().is_none());
        asked.respond(200).send();
        request.expect(200);
        expect_told(lab, ["alice", "bob"], "create");
        remove(lab).gets(200);
        police.receives("MESSAGE").has(">remove<");
        expect_told(lab, ["alice", "bob"], "remove");
    });
}

#[test]
fn a_regroup_that_one_partner_refuses_or_ignores_gets_480_and_is_taken_back() {
    let second = "[[partner]]\npsi = 'sip:far@127.0.0.1:5091'\ngroups = ['sip:coast@example.org']";
    for refuses in [true, false] {
        Setup::fire(PARTNER).group("template", second).run_lossless(|lab| {
            let (police, coast) = (partner(lab), lab.user_at("far", ([127, 0, 0, 1], 5091).into()));
            coast.handles_by_hand(&["MESSAGE"]);
            let request = create(lab, &["police", "coast"]).send();
            police.receives("MESSAGE").has(">create<");
            let asked = Dialog::incoming(&coast, coast.receives("MESSAGE"));
            match refuses {
                true => drop(asked.respond(403).send()),
                false => {
                    _ = coast.receives("MESSAGE").has(">remove<").came_after(seconds(0.0), 6.0)
                }
            }
            request.expect(480).has("sip:coast@example.org");
            police.receives("MESSAGE").has(">remove<");
            assert!(!exists(lab));
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_partners_regroup_takes_in_our_running_call_and_bars_the_group_until_it_is_removed() {
    setup().run(|lab| {
        let (police, carol) = (partner(lab), lab.user("carol"));
        let of =
            |action, regroup, groups| message(&police, action, regroup, "group", groups).to(NCF);
        call_with(lab, ["bob"]);
        expect_refusal(of("create", "patch", &["police"]), 404, "113 ");
        for _ in 0..2 {
            of("create", "patch", &["police", "fire", "rescue"]).gets(200);
        }
        expect_told(lab, ["alice", "bob", "carol"], "create");
        let link = police.accepts();
        assert_eq!(link.first().info("mcptt-request-uri"), Some(&*id("patch")));
        expect_call(lab, "fire", &["alice", "bob", "patch"], true);
        expect_refusal(carol.call("rescue"), 403, "148 ");
        expect_refusal(of("create", "second", &["fire"]), 403, "148 ");
        expect_refusal(remove(lab), 403, "163 ");
        assert_eq!(
            lab.network().router.group_state(&group_id("fire")).unwrap().part_of,
            Some(group_id("patch"))
        );

        of("remove", "patch", &[]).gets(200);
        expect_told(lab, ["alice", "bob", "carol"], "remove");
        link.receives("BYE");
        expect_call(lab, "fire", &["alice", "bob"], false);
    });
}

#[test]
fn regroups_are_on_the_disk_before_their_200_and_outlive_a_restart_but_not_a_reset() {
    setup().run_lossless(|lab| {
        lab.network().disk.write_time = seconds(0.5);
        assert_eq!(create(lab, &["fire"]).gets(200).at, seconds(0.5));
        message(&partner(lab), "create", "joint", "group", &["rescue"]).gets(200);
        expect_told(lab, ["alice", "bob", "bob", "carol"], "create");
        lab.network().restart(&setup(), seconds(0.0));
        assert!(exists(lab));
        for group in ["fire", "rescue"] {
            expect_refusal(lab.user("bob").call(group), 403, "148 ");
        }
        lab.network().command(|router, now| router.reset(now)).unwrap();
        lab.wait(1.0);
        assert!(!exists(lab) && lab.network().disk.rows() == 0);
        call_with(lab, ["bob"]);
    });
}

#[test]
fn a_regroup_follows_its_preconfigured_group_and_the_operator_can_delete_it() {
    setup().run(|lab| {
        create(lab, &["fire"]).gets(200);
        expect_told(lab, ["alice", "bob"], "create");
        put_group(lab, "template", "kind = 'chat'").unwrap();
        expect_refusal(lab.user("alice").call("patch"), 404, "118 ");
        delete_group(lab, "patch").unwrap();
        call_with(lab, ["bob"]);
    });
}

#[test]
fn the_api_cannot_replace_a_regroup() {
    setup().run_lossless(|lab| {
        create(lab, &["fire", "rescue"]).gets(200);
        expect_told(lab, ["alice", "bob", "carol"], "create");
        let error = put_group(lab, "patch", "members = ['sip:alice@example.org']").unwrap_err();
        assert!(error.to_string().contains("is a regroup") && exists(lab), "{error}");
    });
}
