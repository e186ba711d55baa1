//! Anonymous IDs in group calls and alerts (TS 24.379 10.1.1.4.1.1, 6.3.3.4; RFC 3325, RFC 5364).

use super::*;

const CLIENT: &str = "urn:uuid:5ec2e700-0000-4000-8000-000000000001";

/// With all that could give the sender away.
fn private(request: Draft) -> Draft {
    request.header("Privacy: id").info("mcptt-client-id", CLIENT).info("mc-org", "Undercover")
}

fn anonymize(request: Draft, name: &str) -> Draft {
    let list = format!(
        "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\" \
         xmlns:cp=\"urn:ietf:params:xml:ns:copycontrol\"><list>\
         <entry uri=\"{}\" cp:anonymize=\"true\"/></list></resource-lists>",
        id(name)
    );
    request.part("application/resource-lists+xml", &list)
}

/// Checks all that others were sent, from the `start`th message on: it does not give `name` away,
/// and has one anonymous ID, which is returned. The flow need not look at any of it.
#[track_caller]
fn expect_hidden(fire: &Fire, name: &str, start: usize) -> String {
    let address = fire.user(name).address;
    let mut aliases = BTreeSet::new();
    for message in fire.sent()[start..].iter().filter(|message| message.flow.remote != address) {
        message.lacks(name).lacks(CLIENT).lacks("Undercover").lacks(&address.to_string());
        let found = message.raw.match_indices("sip:anonymous").map(|(at, _)| &message.raw[at..]);
        aliases.extend(found.map(|rest| rest.split(['<', '>', '"']).next().unwrap().to_owned()));
    }
    fire.network().peers.values_mut().for_each(|peer| peer.inbox.clear());
    assert_eq!(aliases.len(), 1, "{aliases:?}");
    let alias = aliases.pop_first().unwrap();
    assert!(alias.ends_with("@anonymous.invalid"));
    alias
}

fn alias_in_plane(fire: &Fire, name: &str) -> Option<String> {
    fire.plane().get().last_call().participant(name).anonymous_id
}

#[test]
fn an_anonymous_caller_is_named_in_nothing_that_others_get() {
    on_both_kinds(|fire| {
        let invite = private(fire.invite("alice").emergency(true));
        let invite =
            invite.replace("a=ptime:20", "a=ptime:20\r\na=ssrc:7 cname:alice\r\na=x-owner:alice");
        let [alice, bob] = fire.call_by(invite.replace("o=- ", "o=alice "), ["alice", "bob"]);
        assert_eq!(fire.watch("bob").roster.names(), ["anonymous", "bob"]);
        assert_eq!(fire.watch("alice").roster.names(), ["alice", "bob"]);
        fire.publish("dave", &["urn:phone"]).gets(200);
        alice.reinvite().asking([NO, NO, None]).gets(200);
        alice.reinvite().imminent_peril().info("mcptt-client-id", CLIENT).gets(200);

        let (alias, invite) = (expect_hidden(fire, "alice", 0), bob.first());
        assert_eq!(invite.info("mcptt-calling-user-id"), Some(&*alias));
        assert_eq!(invite.address("Referred-By"), alias);
        assert_eq!(invite.address("P-Asserted-Identity"), alias);
        assert_eq!(alias_in_plane(fire, "alice"), Some(alias));
    });
}

#[test]
fn an_anonymous_joiner_keeps_one_id_through_leaving_and_coming_back() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        let mut bob = fire.watch("bob");
        private(fire.invite("carol")).send().established().hang_up();
        bob.sees(&["alice", "anonymous", "bob"]);
        bob.sees(&["alice", "bob"]);
        fire.invite("carol").emergency(true).info("mcptt-client-id", CLIENT).gets(200);
        bob.sees(&["alice", "anonymous", "bob"]);
        assert_eq!(Some(expect_hidden(fire, "carol", 0)), alias_in_plane(fire, "carol"));
    });
}

#[test]
fn an_invitee_asks_for_privacy_in_a_183_or_in_the_200() {
    for asks_early in [true, false] {
        on_both_kinds(|fire| {
            let alice = fire.invite("alice").emergency(false).send();
            let bob = fire.user("bob").invited();
            let asking = |status| {
                bob.respond(status).header("Privacy: header; id").header("Warning: 399 bob \"hi\"")
            };
            if asks_early {
                let progress = asking(183).header("P-Answer-State: Unconfirmed");
                progress.header("Require: 100rel").header("RSeq: 1").send();
            }
            if asks_early { bob.respond(200) } else { asking(200) }.send();
            alice.expect(200);
            assert_eq!(fire.watch("alice").roster.names(), ["alice", "anonymous"]);
            assert_eq!(Some(expect_hidden(fire, "bob", 0)), alias_in_plane(fire, "bob"));
        });
    }
}

#[test]
fn anonymize_in_a_resource_list_hides_the_member_whom_it_names() {
    on_both_kinds(|fire| {
        fire.call_by(anonymize(fire.invite("alice"), "bob"), ["alice", "bob", "carol"]);
        assert_eq!(fire.watch("carol").roster.names(), ["alice", "anonymous", "carol"]);
        assert_eq!(Some(expect_hidden(fire, "bob", 0)), alias_in_plane(fire, "bob"));
        assert_eq!(alias_in_plane(fire, "alice"), None);
    });
}

#[test]
fn a_dispatcher_sees_who_is_behind_an_anonymous_id() {
    on_both_kinds_with(Setup::default().user("bob", "dispatcher = true"), "", |fire| {
        let invite = private(fire.invite("alice").emergency(false));
        let [_, bob, carol] = fire.call_by(invite, ["alice", "bob", "carol"]);
        assert_eq!(bob.first().info("mcptt-calling-user-id"), Some(&*id("alice")));
        carol.first().lacks("alice");
        assert_eq!(fire.watch("bob").roster.names(), ["alice", "bob", "carol"]);
        assert!(fire.plane().get().last_call().participant("bob").is_dispatcher);

        private(fire.message("alice", [None, YES, None])).gets(200);
        fire.hears("bob", "alice", [None, YES, None]).has("Undercover");
        fire.user("carol").receives("MESSAGE").lacks("alice");
        fire.user("alice").receives("MESSAGE");
    });
}

#[test]
fn an_anonymous_alert_is_told_and_cancelled_under_one_id() {
    on_both_kinds(|fire| {
        private(fire.message("alice", [None, YES, None])).gets(200);
        fire.publish("dave", &["urn:phone"]).gets(200);
        let alias = expect_hidden(fire, "alice", 0);

        fire.message("bob", [None, NO, None]).info("originated-by", &alias).gets(200);
        let originator = |reader| {
            fire.hears(reader, "bob", [None, NO, None]).info("originated-by").unwrap().to_owned()
        };
        assert_eq!(["alice", "carol"].map(originator), [id("alice"), alias]);
        expect_hidden(fire, "alice", 0);
    });
}

#[test]
fn a_user_with_an_anonymous_alert_stays_hidden_in_the_call_that_follows() {
    on_both_kinds(|fire| {
        private(fire.message("alice", [None, YES, None])).gets(200);
        let invite = fire.invite("alice").emergency(false).info("mcptt-client-id", CLIENT);
        let invite = invite.replace("a=ptime:20", "a=ptime:20\r\na=x-owner:alice");
        fire.call_by(invite, ["alice", "bob"]);
        expect_hidden(fire, "alice", 0);
    });
}

#[test]
fn privacy_that_is_asked_for_later_covers_the_roster_the_floor_and_all_that_is_kept() {
    let ways: [fn(&Fire, &Dialog) -> Draft; 3] = [
        |_, alice| alice.reinvite().header("Privacy: id"),
        |fire, _| {
            fire.message("alice", [None, NO, None])
                .header("Privacy: id")
                .info("originated-by", id("bob"))
        },
        |fire, _| anonymize(fire.invite("carol").emergency(false), "alice"),
    ];
    for ask in ways {
        let setup = Setup::default().set("controlling", r#"emergency_time_limit = "1m""#);
        on_both_kinds_with(setup, "", |fire| {
            let invite = fire.invite("alice").emergency(true).info("mcptt-client-id", CLIENT);
            let invite = invite.replace("a=ptime:20", "a=ptime:20\r\na=x-owner:alice");
            let [alice, _] = fire.call_by(invite, ["alice", "bob"]);
            let mut bob = fire.watch("bob");
            let start = fire.sent().len();

            ask(fire, &alice).gets(200);
            bob.catch_up();
            assert_eq!(bob.roster.names()[..2], ["anonymous", "bob"]);
            fire.publish("dave", &["urn:phone"]).gets(200);
            fire.wait(70.0);
            assert_eq!(Some(expect_hidden(fire, "alice", start)), alias_in_plane(fire, "alice"));
        });
    }
}

#[test]
fn a_caller_who_becomes_anonymous_during_a_correction_invites_anonymously() {
    on_both_kinds(|fire| {
        fire.network().is_lossy = false;
        fire.user("alice").handles_by_hand(&["UPDATE"]);
        let alice = fire.invite("alice").indicating([YES, NO, None]).send();
        let update = alice.receives("UPDATE");
        private(fire.message("alice", [None, YES, None])).gets(200);
        alice.respond_to(&update, 200).send();
        fire.user("bob").accepts();
        expect_hidden(fire, "alice", 0);
    });
}

#[test]
fn an_anonymous_id_ends_with_the_call_and_a_refused_request_makes_none() {
    on_both_kinds_with(denying("bob", &["emergency-call"]), "", |fire| {
        let aliases = [true, true, false].map(|is_private| {
            let invite = fire.invite("alice");
            let invite = if is_private { private(invite) } else { invite.header("Privacy: none") };
            let [alice, bob] = fire.call_by(invite, ["alice", "bob"]);
            private(bob.reinvite().emergency(false)).gets(403);
            assert_eq!(alias_in_plane(fire, "bob"), None);
            let alias = alias_in_plane(fire, "alice");
            alice.hang_up();
            bob.receives("BYE");
            alias
        });
        assert!(matches!(&aliases, [Some(first), Some(second), None] if first != second));
    });
}
