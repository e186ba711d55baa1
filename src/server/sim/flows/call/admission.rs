//! Each refusal of a group call, and the order of the checks (TS 24.379 10.1.1.4.2, 10.1.1.4.5.1,
//! 10.1.2.4.1.1).

use self::Fault::*;
use super::*;

/// What can be wrong with Dave's INVITE.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    CallLimit,
    NoCodec,
    NoMcpttTag,
    NoIcsiTag,
    IsFocus,
    NoPrearrangedCalls,
    NoChatCalls,
    BadIndicators,
    UnknownGroup,
    Disabled,
    NoMember,
    AsksForChat,
    AsksForPrearranged,
    NotAffiliated,
    MayNotInitiate,
    TooFewAffiliated,
    MayNotJoin,
    Full,
}

impl Fault {
    fn refusal(self) -> (u16, &'static str) {
        match self {
            CallLimit => (500, "limit"),
            NoCodec => (488, "AMR-WB"),
            NoMcpttTag => (403, "+g.3gpp.mcptt"),
            NoIcsiTag => (403, "+g.3gpp.icsi-ref"),
            IsFocus => (403, "isfocus"),
            NoPrearrangedCalls => (403, "101 user not authorised to make pre-arranged group calls"),
            NoChatCalls => (403, "108 user not authorised to make chat group calls"),
            BadIndicators => (403, "150 invalid combinations of data received in MIME body"),
            UnknownGroup => (404, "113 group document does not exist"),
            Disabled => (403, "115 group is disabled"),
            NoMember => (403, "116 user is not part of the MCPTT group"),
            AsksForChat => {
                (404, "117 the group identity indicated in the request is a prearranged group")
            }
            AsksForPrearranged => {
                (404, "118 the group identity indicated in the request is a chat group")
            }
            MayNotInitiate => (403, "119 user is not authorised to initiate the group call"),
            NotAffiliated => (403, "120 user is not affiliated to this group"),
            MayNotJoin => (403, "121 user is not allowed to join the group call"),
            Full => (486, TOO_MANY),
            TooFewAffiliated => (480, ABANDONED),
        }
    }

    fn spoil(self, invite: Draft) -> Draft {
        match self {
            NoCodec => invite.replace("AMR-WB/16000", "AMR/8000"),
            NoMcpttTag => invite.replace("*;+g.3gpp.mcptt;", "*;audio;"),
            NoIcsiTag => invite.replace("icsi.mcptt\";require", "icsi.mmtel\";require"),
            IsFocus => invite.replace(">;+g.3gpp.mcptt", ">;isfocus;+g.3gpp.mcptt"),
            BadIndicators => invite.info("emergency-ind", false).info("imminentperil-ind", false),
            UnknownGroup => invite.info("mcptt-request-uri", id("police")),
            AsksForChat => invite.info("session-type", "chat"),
            AsksForPrearranged => invite.info("session-type", "prearranged"),
            _ => invite,
        }
    }
}

fn setup_with(kind: &str, faults: &[Fault]) -> Setup {
    let only = |fault, toml| if faults.contains(&fault) { toml } else { "" };
    let everywhere = only(NoPrearrangedCalls, r#""prearranged-call","#).to_owned()
        + only(NoChatCalls, r#""chat-call""#);
    let here = only(MayNotInitiate, r#""initiate","#).to_owned() + only(MayNotJoin, r#""join""#);
    let affiliated = !faults.contains(&NotAffiliated);
    let dave = match faults.contains(&NoMember) {
        true => String::new(),
        false => format!(r#"{{ id = "dave", affiliated = {affiliated}, deny = [{here}] }}"#),
    };
    let keys = [
        &format!("kind = \"{kind}\"\nmembers = [\"alice\", \"bob\", {dave}]"),
        only(Disabled, "disabled = true"),
        only(TooFewAffiliated, "min_affiliated = 4"),
        only(Full, "max_participants = 2"),
    ];
    Setup::fire(&keys.join("\n"))
        .group("lobby", "kind = \"chat\"\nmembers = [\"erin\"]")
        .user("dave", &format!("deny = [{everywhere}]"))
        .set("limits", only(CallLimit, "calls = 1"))
}

/// Each fault must be refused alone, and also ahead of all that follow it. `prepare` gives Dave's
/// INVITE, and the dialogs of the calls that must go on untouched.
fn check_in_order(kind: &str, order: &[Fault], prepare: impl Fn(&Lab) -> (Draft, Vec<Dialog>)) {
    for faults in (0..order.len()).flat_map(|first| [&order[first..=first], &order[first..]]) {
        println!("with {faults:?}");
        setup_with(kind, faults).run(|lab| {
            lab.users(["alice", "bob"]);
            let (invite, mut running) = prepare(lab);
            if faults.contains(&CallLimit) {
                running.push(lab.user("erin").chat("lobby").send().established());
            }
            let plane = lab.plane();
            let media = || {
                let plane = plane.get();
                (plane.calls.len(), plane.reserved())
            };
            let before = (media(), lab.log().lines().count());

            let (status, warning) = faults[0].refusal();
            let refusal =
                faults.iter().fold(invite, |invite, fault| fault.spoil(invite)).gets(status);
            expect_warning(&refusal, warning);
            assert_eq!(refusal.header("Retry-After").parse::<u32>().is_ok(), status == 500);
            lab.expect_log(&["TS 24.379", &id("dave"), refusal.header("Call-ID")]);

            lab.expect_no_request();
            assert_eq!((media(), lab.log().lines().count() - 1), before);
            if let [first, others @ ..] = &running[..] {
                first.hang_up();
                others.iter().for_each(|other| drop(other.receives("BYE")));
            }
            lab.expect_nothing_left();
        });
    }
}

/// Alice and Bob are in a call. Dave, if he was invited, has declined.
fn call_without_dave(lab: &Lab) -> Vec<Dialog> {
    let dave = lab.user("dave");
    let (alice, [bob]) = call_with(lab, ["bob"]);
    if let Some(invite) = dave.take(|message| message.is_request("INVITE")) {
        Dialog::incoming(&dave, invite).respond(603).send();
    }
    vec![alice, bob]
}

#[test]
fn starting_a_call_is_checked_in_the_standards_order_and_a_refusal_changes_nothing() {
    let order = [
        CallLimit,
        NoCodec,
        NoMcpttTag,
        NoIcsiTag,
        NoPrearrangedCalls,
        UnknownGroup,
        Disabled,
        NoMember,
        NotAffiliated,
        MayNotInitiate,
        TooFewAffiliated,
    ];
    check_in_order("prearranged", &order, |lab| (lab.user("dave").call("fire"), Vec::new()));
}

#[test]
fn the_session_type_is_checked_after_membership_and_before_affiliation() {
    let invite = |lab: &Lab| (lab.user("dave").call("fire"), Vec::new());
    check_in_order("prearranged", &[NoMember, AsksForChat, NotAffiliated], invite);
    check_in_order("chat", &[NoMember, AsksForPrearranged, MayNotJoin], |lab| {
        (lab.user("dave").chat("fire"), Vec::new())
    });
}

#[test]
fn joining_a_call_is_checked_in_the_standards_order_and_a_refusal_changes_nothing() {
    let order =
        [NoCodec, NoMcpttTag, NoPrearrangedCalls, NoMember, NotAffiliated, MayNotJoin, Full];
    check_in_order("prearranged", &order, |lab| {
        (lab.user("dave").call("fire"), call_without_dave(lab))
    });
}

#[test]
fn rejoining_a_call_is_checked_in_the_standards_order_and_a_refusal_changes_nothing() {
    let order = [NoCodec, NoMcpttTag, NoIcsiTag, MayNotJoin, NotAffiliated, Full];
    check_in_order("prearranged", &order, |lab| {
        let running = call_without_dave(lab);
        (lab.user("dave").call("fire").to(&running[0].target()), running)
    });
}

#[test]
fn starting_a_chat_call_is_checked_in_the_standards_order_and_a_refusal_changes_nothing() {
    let order = [
        CallLimit,
        NoMcpttTag,
        NoIcsiTag,
        IsFocus,
        BadIndicators,
        UnknownGroup,
        Disabled,
        NoMember,
        NoChatCalls,
        MayNotJoin,
        NoCodec,
    ];
    check_in_order("chat", &order, |lab| (lab.user("dave").chat("fire"), Vec::new()));
}

#[test]
fn joining_a_chat_call_is_checked_in_the_standards_order_and_a_refusal_changes_nothing() {
    check_in_order("chat", &[IsFocus, NoMember, NoCodec, Full], |lab| {
        let running =
            lab.users(["alice", "bob"]).map(|user| user.chat("fire").send().established());
        (lab.user("dave").chat("fire"), running.into())
    });
}

#[test]
fn the_call_limit_lets_members_join_and_frees_its_place_when_a_call_ends() {
    let setup = Setup::pair().group("lobby", "kind = \"chat\"\nmembers = [\"erin\", \"frank\"]");
    setup.set("limits", "calls = 1").run(|lab| {
        let [erin, frank] =
            lab.users(["erin", "frank"]).map(|user| user.chat("lobby").send().established());
        lab.user("alice").call("fire").gets(500);

        erin.hang_up();
        frank.receives("BYE");
        call_with(lab, ["bob"]);
    });
}

#[test]
fn a_call_that_could_never_start_gets_480_and_112_before_anyone_is_invited() {
    for keys in [
        r#"members = ["alice"]"#,
        r#"members = ["alice", { id = "bob", affiliated = false }]"#,
        "min_to_start = 2\nmembers = [\"alice\", \"bob\", { id = \"carol\", affiliated = false }]",
        r#"members = ["alice", "bob", { id = "carol", affiliated = false, affiliation_required = true }]"#,
    ] {
        Setup::fire(keys).run(|lab| {
            let [alice, ..] = lab.users(["alice", "bob", "carol"]);
            expect_warning(&alice.call("fire").gets(480), ABANDONED);
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn the_caller_counts_towards_the_minimum_of_affiliated_members() {
    trio("min_affiliated = 3").run(|lab| drop(call_with(lab, ["bob", "carol"])));
}

#[test]
fn the_right_to_initiate_is_not_needed_to_join_nor_the_right_to_join_to_initiate() {
    let members = r#"members = [{ id = "alice", deny = ["join"] }, "bob", { id = "dave", deny = ["initiate"] }]"#;
    Setup::fire(members).run(|lab| {
        call_without_dave(lab);
        expect_warning(&lab.user("dave").call("fire").gets(200), EXISTS);
    });
}

#[test]
fn both_feature_tags_may_share_one_accept_contact_value() {
    Setup::pair().run(|lab| {
        let invite = lab.user("alice").call("fire");
        bob_accepts(lab, invite.replace("require;explicit\r\nAccept-Contact: *;", ""));
    });
}
