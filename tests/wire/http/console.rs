//! The console in a real browser. No test loads a page twice, so all that changes is a live update.

use serde_json::json;

use super::browser::{Browser, key};
use super::capture::dissect;
use super::client::{column, encoded};
use super::lab::{Lab, TOKEN, ids};
use super::phone::{EMERGENCY, NO_NAMESPACE, Phone, floor};
use crate::support::{LOCALHOST, Listener};

fn open(lab: &Lab) -> Browser {
    Browser::open(&format!("http://{}/", lab.http.address))
}

#[test]
fn the_console_shows_why_calls_failed_and_follows_a_live_one() {
    let table = |name, keys| {
        format!(
            "[[group]]\nid = 'sip:{name}@example.org'\nmembers = {}\n{keys}\n",
            json!(ids(["alice", "bob"]))
        )
    };
    let mut lab = Lab::start(&(table("fire", "") + &table("harbour", "kind = 'chat'")));
    let browser = open(&lab);
    browser.sees("article", &["The next call will appear here"]);

    lab.carol.is_refused("fire", NO_NAMESPACE, "403");
    browser.sees(
        ".summary .verdict",
        &["403 Forbidden", "TS 24.379 6.3.5.2", "116 user is not part of"],
    );
    browser.sees(
        ".message",
        &["403 Forbidden to carol", "TS 24.379 6.3.5.2", "SIP/2.0 403 Forbidden"],
    );
    browser.photograph("console-refused");

    lab.alice.invite("fire", &[]);
    lab.bob.answer("486 Busy Here");
    lab.alice.take_refusal("486");
    browser.sees("#recent", &["alice → fire 486"]);
    browser.click("#recent .row");
    browser
        .sees(".summary .verdict", &["486 Busy Here", "bob did not join: the user answered 486"]);
    browser.photograph("console-failed");

    lab.call(&[]);
    browser.click("#live .row");
    browser.sees(
        "section.floor",
        &["Talker nobody", "T4", "TNG3", "Participants (3) alice bob carol"],
    );
    lab.contend();
    browser.sees("section.floor", &["Talker alice", "Queue bob", "T1"]);
    assert_eq!(browser.texts(".lanes b"), ["alice", "mcpttd", "bob", "carol"]);
    browser.click("[aria-label='Floor Taken to bob']");
    browser.sees(".message", &["Granted Party's Identity: sip:alice@example.org"]);
    browser.click(".rung");
    browser.sees(".message", &["INVITE sip:controlling@example.org SIP/2.0"]);
    browser.photograph("console");
    lab.alice.press(floor::RELEASE);
    browser.sees("section.floor", &["Talker bob", "Queue empty"]);
    browser.sees(".rung:focus", &["INVITE"]);

    let call = lab.live_call();
    lab.http.order("DELETE", &call);
    lab.all_get_bye();
    browser.sees(".summary .verdict", &["Ended released by the operator"]);
    browser.click("#pcap");
    let messages =
        dissect(&browser.downloaded(&format!("{}.pcap", call.replace("calls/", "call-"))));
    assert!(messages[0] == "udp INVITE" && messages.contains(&"udp MCPT 1".into()), "{messages:?}");

    // The same by keyboard: from the deviation to its call, and along that call's ladder.
    browser.press("d");
    browser.sees("table", &["127.0.0.1", "TS 24.379 F.1", "lacks the namespace"]);
    browser.photograph("console-deviations");
    browser.press("c");
    browser.sees("article h2", &["alice → rescue"]);
    browser.press(&key::DOWN.repeat(2));
    browser.sees("article h2", &["alice → fire"]);
    browser.press(key::END);
    browser.sees("article h2", &["carol → fire"]);
    browser.press(&[key::RIGHT, key::DOWN].concat());
    browser.sees(".message h3", &["ACK from carol"]);
    browser.press(key::LEFT);
    browser.sees(".row:focus", &["carol → fire"]);

    lab.http.order(
        "DELETE",
        &format!("groups/{}/affiliations/{}", encoded("rescue"), encoded("carol")),
    );
    lab.alice.invite("rescue", EMERGENCY);
    browser.sees("#alarm", &["Emergency in rescue"]);
    browser.click("#alarm");
    browser.sees(
        "article",
        &["Emergency raised by alice", "alice raised an alert", "2 of 3 affiliated"],
    );
    browser.sees("tr", &["sip:carol@example.org not affiliated"]);
    browser.photograph("console-groups");
    assert_eq!(browser.errors(), [""; 0]);

    drop(lab);
    browser.sees("#link", &["No connection"]);
}

#[test]
fn the_console_shows_a_temporary_group_that_the_api_has_made() {
    let lab = Lab::start("");
    let (browser, put) = (open(&lab), format!("PUT /api/v1/groups/{}", encoded("incident")));
    lab.http
        .send(&put, r#"{"constituents": ["sip:nothing@example.org"]}"#)
        .has_problem(422, "is no group here");
    let police =
        json!({"id": "sip:police@partner.example", "non_controlling": "sip:ncf@127.0.0.1:9"});
    lab.http
        .send(&put, &json!({"constituents": ["sip:rescue@example.org", police]}).to_string())
        .is(201);
    let definition = lab.http.get(&format!("groups/{}", encoded("incident")))["definition"].take();
    assert_eq!((&definition["constituents"][1], &definition["members"]), (&police, &json!([])));

    browser.click("nav [href='#/groups']");
    browser.sees(
        "article",
        &[
            "sip:incident@example.org",
            "temporary",
            "constituents rescue, police",
            "3 of 3 affiliated",
        ],
    );
    browser.click("article [title='sip:rescue@example.org']");
    browser.sees("article", &["sip:rescue@example.org", "regrouped", "part of incident"]);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn the_console_asks_for_the_token_and_a_peers_html_stays_text() {
    const HTML: &str = "<img src=x onerror=document.title=1><script>document.title=2</script>";
    let mut lab = Lab::start(&format!("[http]\ntoken = '{TOKEN}'"));
    let browser = open(&lab);
    browser.sees("dialog", &["http.token"]);
    browser.press(&["wrong", key::ENTER].concat());
    browser.sees("dialog", &["That is not the token"]);
    browser.press(&[TOKEN, key::ENTER].concat());
    browser.sees("#link", &["Live"]);

    let (from, line) = (format!("From: \"{HTML}\" "), format!("{HTML}\r\nCSeq:"));
    lab.alice
        .invite("rescue", &[("From: ", &from), ("CSeq:", &line), ("Call-ID: ", "Call-ID: <u>")]);
    lab.bob.answer("200 <s>OK</s>");
    lab.alice.confirm();
    browser.sees(".message pre", &[&from]);
    browser.sees(".rung", &["200 <s>OK</s>"]);
    let is_harmless =
        "document.title === 'mcpttd' && !document.querySelector('main :is(img, script, s, u)')";
    assert_eq!(browser.evaluate(is_harmless), true);
    browser.click("#pcap");
    let id = column(&lab.http.with(&format!("Authorization: Bearer {TOKEN}")).get("calls"), "id")
        .remove(0);
    browser.downloaded(&format!("call-{id}.pcap"));

    browser.press("d");
    browser.sees("table", &["<img src=x", "<u>"]);
    assert_eq!(browser.evaluate(is_harmless), true);
    browser.click("td a");
    browser.sees("article h2", &["alice → rescue"]);

    let urls = browser.evaluate(
        "[location.href, ...performance.getEntriesByType('resource').map(it => it.name)]",
    );
    let own = format!("http://{}/", lab.http.address);
    let mut urls = urls.as_array().unwrap().iter().map(|url| url.as_str().unwrap());
    assert!(urls.all(|url| url.starts_with(&own) && !url.contains(TOKEN)));
    let errors = browser.errors();
    assert!(errors.iter().all(|error| error.contains("401")), "{errors:?}");
}

#[test]
fn the_console_draws_only_a_page_of_ten_thousand_groups_and_of_a_call_of_a_thousand() {
    let listener = Listener::bind(LOCALHOST);
    let crowd: Vec<_> = (1..1000).map(|n| format!("sip:m{n:03}@example.org")).collect();
    let users =
        crowd.iter().map(|id| format!("[[user]]\nid = '{id}'\ncontact = '{}'\n", listener.uri()));
    let groups = (2..10_000).map(|n| format!("[[group]]\nid = 'sip:g{n:04}@example.org'\n"));
    let members = json!([&ids(["alice"])[..], &crowd].concat());
    let mut lab = Lab::start(&format!(
        "[media]\nplane = 'none'\n[[group]]\nid = 'sip:all@example.org'\nmembers = {members}\n{}",
        users.chain(groups).collect::<String>()
    ));
    lab.alice.invite("all", &[]);
    let mut everyone = Phone::new("everyone", listener.accept());
    for invite in crowd.iter().map(|_| everyone.sip.receive("INVITE")).collect::<Vec<_>>() {
        everyone.respond(&invite, "200 OK");
        everyone.sip.receive("ACK");
    }
    lab.alice.confirm();

    let browser = open(&lab);
    let is_small = "document.querySelectorAll('*').length < 2000";
    browser.sees("#live", &["1,000 of 1,000 joined"]);
    // INVITE, 200 and ACK for each, and the caller's 100.
    browser.sees(".ladder", &["alice mcpttd 999 others", "1–200 of 3,001"]);
    assert_eq!(browser.evaluate(is_small), true);
    browser.click(".ladder [aria-label='Last page']");
    browser.sees(".ladder", &["3,001–3,001 of 3,001"]);
    browser.click(".ladder [aria-label='Previous page']");
    browser.sees(".ladder", &["2,801–3,000", "m999"]);
    browser.photograph("console-large-call");
    browser.click(".ladder .search");
    browser.press("m777");
    browser.sees(".lanes", &["alice mcpttd m777"]);
    assert_eq!(browser.texts(".rung b"), ["INVITE", "200 OK", "ACK"]);
    browser.click("section.floor .search");
    browser.press("m888");
    browser.sees(".people", &["m888"]);

    browser.click("nav [href='#/groups']");
    browser.sees("aside", &["1–100 of 10,000"]);
    browser
        .sees("article", &["sip:all@example.org", "1,000 of 1,000 affiliated", "1–100 of 1,000"]);
    assert_eq!(browser.evaluate(is_small), true);
    browser.photograph("console-many-groups");
    browser.press("/g9876");
    browser.sees("article h2", &["sip:g9876@example.org"]);
    assert_eq!(browser.errors(), [""; 0]);
}
