//! Past a limit there is a quick refusal, and running calls go on.

use super::*;

/// Checks that Carol's INVITE is served at the limit and refused just past it, during another call.
fn expect_limit(limit: usize, sized: fn(Draft, usize) -> Draft, status: u16, clause: &str) {
    Setup::pair().group("chat", CHAT).run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        let (carol, start) = (lab.user("carol").over_tcp(), lab.now());
        let refusal = sized(carol.chat("chat"), limit + 1).gets(status);
        expect_explained(lab, refusal.came_after(start, 0.0), &limit.to_string(), clause);
        sized(carol.chat("chat"), limit).gets(200);
        hang_up(&alice, &bob);
    });
}

fn with_unknown_xml(invite: Draft, xml: &str) -> Draft {
    invite.replace("</mcpttinfo>", &format!("{xml}</mcpttinfo>"))
}

#[test]
fn a_message_past_128_kib_gets_513() {
    let sized = |invite: Draft, size: usize| {
        let padding = "x".repeat(size - invite.render().len() - "Subject: \r\n".len());
        invite.header(&format!("Subject: {padding}"))
    };
    expect_limit(128 * 1024, sized, 513, "RFC 3261 21.5.7");
}

#[test]
fn a_message_with_more_than_256_headers_gets_513() {
    let sized = |invite: Draft, count: usize| {
        let present = invite.render().lines().skip(1).take_while(|line| !line.is_empty()).count();
        (present..count).fold(invite, |invite, _| invite.header("Subject: x"))
    };
    expect_limit(256, sized, 513, "RFC 3261 21.5.7");
}

#[test]
fn a_body_of_more_than_16_parts_gets_413() {
    let sized = |invite, count| {
        (2..count).fold(invite, |invite: Draft, n| invite.part(&format!("a/b{n}"), "c"))
    };
    expect_limit(16, sized, 413, "RFC 3261 21.4.11");
}

#[test]
fn xml_nested_more_than_32_deep_gets_400() {
    let sized = |invite, depth: usize| {
        with_unknown_xml(invite, &("<a>".repeat(depth - 1) + &"</a>".repeat(depth - 1)))
    };
    expect_limit(32, sized, 400, "TS 24.379 F.1");
}

#[test]
fn xml_of_more_than_8192_elements_or_64_attributes_on_one_gets_400() {
    let elements = |invite, count: usize| with_unknown_xml(invite, &"<a/>".repeat(count - 7));
    expect_limit(8192, elements, 400, "TS 24.379 F.1");
    let attributes = |invite, count| {
        let attributes: String = (0..count).map(|n| format!(" a{n}=''")).collect();
        with_unknown_xml(invite, &format!("<a{attributes}/>"))
    };
    expect_limit(64, attributes, 400, "TS 24.379 F.1");
}

#[test]
fn xml_with_a_dtd_gets_400() {
    Setup::pair().run(|lab| {
        let invite = lab.user("alice").call("fire").info("mc-org", "&e;");
        let invite =
            invite.replace("<mcpttinfo ", "<!DOCTYPE mcpttinfo [<!ENTITY e 'x'>]><mcpttinfo ");
        expect_explained(lab, &invite.gets(400), "DTD", "TS 24.379 F.1");
    });
}

#[test]
fn at_the_transaction_limit_new_work_gets_500_and_running_calls_go_on() {
    Setup::pair().group("chat", CHAT).set("limits", "transactions = 10").run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        let carol = lab.user("carol");
        while transaction_count(lab) < 10 {
            carol.request("OPTIONS").gets(200);
        }
        let refusal = carol.chat("chat").gets(500);
        expect_explained(lab, &refusal, "transaction limit", "RFC 3261 21.5.1");
        assert_eq!((refusal.header("Retry-After"), transaction_count(lab)), ("5", 10));

        alice.reinvite().gets(200);
        hang_up(&alice, &bob);
        lab.expect_nothing_left();
        carol.chat("chat").gets(200);
    });
}

#[test]
fn running_calls_may_use_twice_the_transaction_limit_and_no_more() {
    Setup::pair().set("limits", "transactions = 10").run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        while transaction_count(lab) < 20 {
            alice.request("OPTIONS").gets(200);
        }
        alice.request("OPTIONS").gets(500).has("Retry-After: 5");
        lab.wait(40.0);
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_full_mailbox_gives_500_for_that_group_alone() {
    Setup::pair().group("chat", CHAT).run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        lab.network().are_actors_stalled = true;
        for _ in 0..4096 {
            alice.user.send_raw(alice.request("OPTIONS").render());
        }
        for request in [alice.request("OPTIONS"), bob.user.call("fire")] {
            let refusal = request.gets(500);
            expect_explained(lab, refusal.has("Retry-After: 5"), "are waiting", "RFC 3261 21.5.1");
        }
        let carol = lab.user("carol").chat("chat").send();

        lab.network().are_actors_stalled = false;
        carol.expect(200);
        let is_answered = |ok: &&Text| ok.method() == "OPTIONS";
        assert_eq!(copies(lab, "SIP/2.0 200").iter().filter(is_answered).count(), 4096);
        hang_up(&alice, &bob);
    });
}

#[test]
fn only_so_many_copies_of_one_request_get_a_transaction() {
    Setup::pair().run_lossless(|lab| {
        let alice = lab.user("alice");
        let options = alice.request("OPTIONS").render();
        for path in 0..20 {
            alice.send_raw(options.replace("z9hG4bK", &format!("z9hG4bK{path}-")));
        }
        assert_eq!((copies(lab, "SIP/2.0 482").len(), transaction_count(lab)), (19, 8));
    });
}

#[test]
fn only_so_many_forks_of_one_invite_are_followed() {
    Setup::pair().run_lossless(|lab| {
        let (_, bob) = ringing(lab);
        for (status, method, followed) in [(183, "PRACK", 16), (200, "BYE", 15)] {
            for fork in 0..40 {
                let response = bob.respond(status).header("Require: 100rel").header("RSeq: 1");
                response.replace("tag=bob", &format!("tag={fork}")).send();
            }
            for _ in 0..followed {
                bob.receives(method);
            }
            lab.expect_no_request();
        }
    });
}
