//! `/api/v1/groups`

use serde_json::json;

use super::client::{Response, column, encoded};
use super::lab::{Lab, ids};
use super::phone::EMERGENCY;

fn group(name: &str) -> String {
    format!("groups/{}", encoded(name))
}

fn put(lab: &Lab, name: &str, body: impl ToString) -> Response {
    lab.http.send(&format!("PUT /api/v1/{}", group(name)), &body.to_string())
}

#[test]
fn groups_are_listed_by_id_and_can_be_searched_and_paged() {
    let tables = (0..200).rev().map(|n| format!("[[group]]\nid = 'sip:g{n:03}@example.org'\n"));
    let lab = Lab::start(&tables.collect::<String>());
    let all = column(&lab.http.get("groups"), "id");
    assert!(all.len() == 201 && all.is_sorted());
    let page = lab.http.ask("GET /api/v1/groups?search=G01&offset=8&limit=5").is(200);
    assert_eq!(page.header("x-total-count"), Some("10"));
    assert_eq!(column(&page.json(), "id"), ids(["g018", "g019"]));
    assert_eq!(lab.http.get("groups?offset=999"), json!([]));
    assert_eq!(lab.http.get("groups?state=call,emergency"), json!([]));
    for (query, words) in
        [("limit=-1", "limit"), ("serch=a", "search"), ("state=busy", "emergency")]
    {
        lab.http.ask(&format!("GET /api/v1/groups?{query}")).has_problem(400, words);
    }
}

#[test]
fn de_affiliation_takes_a_member_out_of_the_call_and_affiliation_invites_them() {
    let mut lab = Lab::start("");
    lab.call(&[]);
    // The host of an ID compares in any case.
    let carol = format!("{}/affiliations/sip%3Acarol%40EXAMPLE.org", group("rescue"));
    lab.http.order("DELETE", &carol);
    lab.carol.sip.grant("BYE");
    let rescue = lab.http.get(&group("rescue"));
    assert_eq!(column(&rescue["members"], "affiliated"), ["true", "true", "false"]);
    assert!(rescue["affiliated_count"] == 2 && rescue["member_count"] == 3);
    assert_eq!(format!("calls/{}", rescue["call"].as_str().unwrap()), lab.live_call());

    lab.http.order("PUT", &carol);
    lab.carol.answer("200 OK");
    assert_eq!(lab.http.get("groups?state=call")[0]["affiliated_count"], 3);
}

#[test]
fn an_unknown_or_malformed_id_gets_a_problem_that_names_it() {
    let lab = Lab::start("");
    let (rescue, nowhere, dave) = (group("rescue"), group("nowhere"), encoded("dave"));
    for (method, path, status, words) in [
        ("GET", &*nowhere, 404, "no group sip:nowhere@example.org"),
        ("DELETE", &nowhere, 404, "no group"),
        ("DELETE", &format!("{nowhere}/emergency"), 404, "no group"),
        ("PUT", &format!("{nowhere}/affiliations/{dave}"), 404, "no group"),
        ("PUT", &format!("{rescue}/affiliations/{dave}"), 404, "sip:dave@example.org is no member"),
        ("DELETE", &format!("{rescue}/affiliations/dave"), 400, "`dave`"),
        ("GET", "groups/%ff", 400, "UTF-8"),
    ] {
        lab.http.ask(&format!("{method} /api/v1/{path}")).has_problem(status, words);
    }
}

#[test]
fn a_group_that_is_put_takes_calls_until_it_is_deleted() {
    let mut lab = Lab::start("");
    let members = json!(["sip:alice@example.org", {"id": "sip:bob@example.org", "priority": 7}]);
    put(&lab, "new", json!({"members": members, "max_duration": "90s", "hang_time": null})).is(201);
    let new = lab.http.get(&group("new"));
    assert!(new["source"] == "api" && new["definition"]["members"] == members, "{new}");
    put(&lab, "new", &new["definition"]).is(200);
    assert_eq!(lab.http.get(&group("new")), new);

    lab.alice.invite("new", &[]);
    lab.bob.answer("200 OK");
    lab.alice.confirm();
    let timers = lab.http.get(&lab.live_call())["timers"].take();
    assert!(timers[0]["name"] == "TNG3" && timers[0]["seconds_left"].as_f64() <= Some(90.0));

    lab.http.order("DELETE", &group("new"));
    lab.alice.sip.grant("BYE");
    lab.bob.sip.grant("BYE");
    assert!(lab.alice.is_refused("new", &[], "404").header("Warning").contains("113"));
}

#[test]
fn replacing_a_group_keeps_its_call_and_sends_bye_to_who_is_no_longer_a_member() {
    let mut lab = Lab::start("");
    lab.call(&[]);
    put(&lab, "rescue", json!({"members": ids(["alice", "bob"])})).is(200);
    lab.carol.sip.grant("BYE");
    assert_eq!(
        column(&lab.http.get(&lab.live_call())["participants"], "user"),
        ids(["alice", "bob"])
    );
}

#[test]
fn a_bad_definition_is_refused_with_the_key_at_fault_and_changes_nothing() {
    let lab = Lab::start("");
    let before = lab.http.get(&group("rescue"));
    for (body, words) in [
        (json!({"memebrs": []}), "memebrs: unknown key; did you mean \"members\"?"),
        (json!({"max_duration": "soon"}), "max_duration: "),
        (json!({"min_to_start": 1.5}), "min_to_start: expected a whole number"),
        (json!({"members": [{"id": "sip:a@b", "priority": 256}]}), "members.priority: "),
        (json!({"members": ["sip:a@b", "sip:a@B"]}), "already listed"),
        (json!({"members": [null]}), "members: null"),
        (json!({"Kind": "chat"}), "Kind: a key is written in lower case"),
        (json!({"members": ids(["rescue"])}), "a member must be a user"),
        (json!({"id": "sip:other@example.org"}), "id: sip:other@example.org is not"),
        (json!([]), "expected a table"),
    ] {
        put(&lab, "rescue", body).has_problem(422, words);
    }
    put(&lab, "alice", "{}").has_problem(422, "needs an ID of its own");
    put(&lab, "rescue", "members = []").has_problem(400, "not JSON");
    put(&lab, "rescue", "[".repeat(10_000)).has_problem(400, "not JSON");
    assert_eq!(lab.http.get(&group("rescue")), before);

    let accepted = put(&lab, "chat", json!({"kind": "chat", "hang_time": 5})).is(201).json();
    assert!(accepted["warnings"][0].as_str().unwrap().contains("no effect: hang_time"));
}

#[test]
fn clearing_an_emergency_cancels_its_alert_and_tells_the_participants() {
    let mut lab = Lab::start("[controlling]\nemergency_time_limit = '1h'");
    lab.call(EMERGENCY);
    let rescue = lab.http.get("groups?state=emergency")[0].take();
    assert!(rescue["priority"] == "emergency" && rescue["emergency_ends"].is_string(), "{rescue}");
    assert_eq!(rescue["raised_by"], json!(ids(["alice"])));
    assert_eq!(column(&lab.http.get("groups?state=alert")[0]["alerts"], "user"), ids(["alice"]));

    lab.http.order("DELETE", &format!("{}/emergency", group("rescue")));
    let told = std::iter::repeat_with(|| lab.bob.sip.next()).find(|it| it.kind() == "INVITE");
    assert_eq!(told.unwrap().header("Resource-Priority"), "mcpttp.0");
    assert_eq!(lab.http.get("groups?state=emergency,alert"), json!([]));
    assert_eq!(lab.http.get(&lab.live_call())["priority"], "normal");
}
