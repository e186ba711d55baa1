//! Users, groups and members.

use super::{assert_refused, assert_same, load, refusal};
use crate::directory::{Group, GroupKind, Member, Reach, Right, Rights, TimeLimit};
use crate::mcptt::identity::{GroupId, Identity, UserId};

fn id(text: &str) -> Identity {
    Identity::parse(text).unwrap()
}

fn group(keys: &str) -> String {
    format!("[[group]]\nid = 'sip:g@lab'\n{keys}")
}

fn user(keys: &str) -> String {
    format!("[[user]]\nid = 'sip:a@lab'\n{keys}")
}

#[test]
fn an_id_and_members_make_a_group() {
    let config = load(&group("members = ['sip:a@lab']"));
    let members = vec![Member::new(UserId(id("sip:a@lab")))].into();
    let expected = Group::new(GroupId(id("sip:g@lab")), GroupKind::Prearranged, members);
    assert_eq!(*config.directory.groups()[0], expected);
}

#[test]
fn a_chat_call_has_no_time_limit_unless_given_one() {
    let config = load(&group("kind = 'chat'"));
    assert_eq!(config.directory.groups()[0].max_duration, TimeLimit::Infinite);
}

#[test]
fn a_member_is_an_inline_table_or_a_table_of_its_own() {
    let keys = [
        "id = 'sip:a@lab'",
        "required = true",
        "affiliation_required = true",
        "affiliated = false",
        "priority = 255",
        "receive_only = true",
        "deny = 'join'",
    ];
    let inline = load(&group(&format!("members = [{{ {} }}]", keys.join(", "))));
    assert_same(&inline, &load(&group(&format!("[[group.members]]\n{}", keys.join("\n")))));
    let expected = Member {
        id: UserId(id("sip:a@lab")),
        required: true,
        affiliation_required: true,
        affiliated: false,
        priority: 255,
        receive_only: true,
        denied: Rights::from_iter([Right::Join]),
    };
    assert_eq!(inline.directory.groups()[0].members.get(&expected.id), Some(&expected));
}

#[test]
fn a_user_is_reached_in_one_way_that_the_server_can_route() {
    let reach = |text: &str| load(text).directory.users()[0].reach.clone();
    assert_eq!(reach(&user("")), Reach::Id);
    assert_eq!(reach(&user("participating = 'sip:pf'")), Reach::Participating(id("sip:pf")));
    let behind_core = user("contact = 'tel:+44 20'\n[sip]\nnext_hop = 'core'");
    assert_eq!(reach(&behind_core), Reach::Contact(id("tel:+4420")));
    assert_refused(&[
        (&user("contact = 'sip:a@h'\nparticipating = 'sip:pf'"), ":4: user.participating: a user"),
        (&user("contact = 'tel:+4420'"), ":3: user.contact: tel:+4420 can be reached only"),
        (&user("contact = 'sips:a@h;transport=udp'"), "write transport=tls"),
        (&user("contact = 'sips:a@h'\n[sip]\nnext_hop = 'sip:p;transport=udp'"), "needs TLS"),
        (&user("contact = 'sip:a@h;transport=sctp'"), "transport=udp or transport=tcp"),
        (&user("contact = 'sip:a@h:0'"), "cannot be reached"),
    ]);
}

#[test]
fn a_member_listed_twice_is_refused_with_both_lines() {
    assert_eq!(
        refusal(&group("members = [\n'sip:a@lab',\n{ id = 'SIP:%61@LAB' },\n]")),
        "<text>:5: group.members: sip:%61@lab is already listed at <text>:4; keep one"
    );
}

#[test]
fn an_id_names_one_thing_only() {
    assert_refused(&[
        (&user(&user("")), ":4: user.id: sip:a@lab is already defined as a user at <text>:2"),
        (&user("[[group]]\nid = 'sip:a@LAB'"), "already defined as a user at <text>:2"),
        (&group("members = ['sip:g@lab']"), "a member must be a user"),
        (&group("[controlling]\npsi = 'sip:g@lab'"), ":2: group.id: sip:g@lab is also"),
    ]);
}

#[test]
fn a_missing_or_malformed_id_is_refused() {
    assert_refused(&[
        ("\n\n[[group]]\nkind = 'chat'", ":3: group.id: missing; every group needs one"),
        ("[[group]]\nidd = 'sip:g@lab'", "did you mean \"id\"?"),
        (&group("members = ['a@lab']"), "does not start with a scheme"),
        (&group("members = ['sip:john doe@lab']"), "it holds a space"),
        (&group("members = ['sip:lab; sip:b@lab']"), "more than one URI"),
        (&group("members = [{ id = 'sip:a@lab', deny = ['joim'] }]"), "did you mean \"join\"?"),
    ]);
}

#[test]
fn a_call_must_have_room_for_those_it_needs() {
    let required = ["a", "b", "c"].map(|it| format!("{{ id = 'sip:{it}@lab', required = true }}"));
    let required = format!("members = [{}]", required.join(","));
    assert_refused(&[
        (&group("max_participants = 1\nmin_to_start = 0"), "must be at least 2"),
        (&group("max_participants = 3\nmin_to_start = 3"), "must be at least 4"),
        (&group(&format!("max_participants = 2\n{required}")), "the 3 required members"),
    ]);
    let chat = load(&group("kind = 'chat'\nmax_participants = 1"));
    assert_eq!(chat.directory.groups()[0].max_participants, Some(1));
}

#[test]
fn an_error_far_down_a_long_file_has_the_right_line() {
    let groups: String = (0..10_000).map(|n| format!("[[group]]\nid = 'sip:{n}@lab'\n")).collect();
    assert_refused(&[(&(groups + "disabled = 0"), "<text>:20001: group.disabled: ")]);
}
