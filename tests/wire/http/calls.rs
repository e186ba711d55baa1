//! `/api/v1/calls` and `/api/v1/history`

use serde_json::{Value, json};

use super::client::{column, encoded, escaped};
use super::lab::{Lab, ids};
use super::phone::{NO_NAMESPACE, floor};

/// Each step of this kind as `<label` if the server received it, or `>label`.
fn flow(ladder: &Value, kind: &str) -> Vec<String> {
    let steps = ladder["steps"].as_array().unwrap().iter().filter(|step| step["kind"] == kind);
    let arrow = |step: &Value| if step["direction"] == "sent" { '>' } else { '<' };
    steps.map(|step| format!("{}{}", arrow(step), step["label"].as_str().unwrap())).collect()
}

fn newest(lab: &Lab) -> (Value, String) {
    let call = lab.http.get("history")[0].take();
    let ladder = format!("calls/{}/ladder", call["id"].as_str().unwrap());
    (call, ladder)
}

#[test]
fn a_live_call_shows_its_participants_talker_queue_and_timers() {
    let mut lab = Lab::start("");
    assert_eq!(lab.http.get("calls"), json!([]));
    lab.alice.invite("rescue", &[]);
    let call = lab.get_when("calls", |calls| calls[0].is_object())[0].take();
    assert_eq!(column(&call["participants"], "state"), ["calling", "invited", "invited"]);
    assert!(call["state"] == "live" && call["answered"].is_null(), "{call}");

    lab.bob.answer("200 OK");
    lab.alice.confirm();
    lab.contend();
    let call = lab.http.get(&lab.live_call());
    assert!(call["kind"] == "prearranged" && call["group"] == "sip:rescue@example.org");
    assert_eq!(column(&call["participants"], "user"), ids(["alice", "bob", "carol"]));
    assert_eq!(column(&call["participants"], "state"), ["joined", "joined", "invited"]);
    assert!(call["talker"] == "sip:alice@example.org" && call["queue"] == json!(ids(["bob"])));
    assert_eq!(column(&call["timers"], "name"), ["T1", "TNG3"]);
    assert_eq!(column(&lab.http.get("calls?search=carol"), "id").len(), 1);
    assert_eq!(lab.http.get("calls?search=dave"), json!([]));
}

#[test]
fn a_released_call_sends_bye_to_all_and_moves_to_the_history() {
    let mut lab = Lab::start("");
    lab.call(&[]);
    let path = lab.live_call();
    lab.http.order("DELETE", &path);
    lab.all_get_bye();
    assert_eq!(lab.http.get("calls"), json!([]));
    let call = lab.http.get(&path);
    assert!(call["state"] == "completed" && call["cause"] == "released by the operator", "{call}");
    assert_eq!(lab.http.get("history"), json!([call]));
    assert_eq!(lab.http.get("history?state=failed,refused"), json!([]));
    lab.http.ask(&format!("DELETE /api/v1/{path}")).has_problem(404, "no call");
    for route in ["", "/ladder", "/pcap"] {
        lab.http.ask(&format!("GET /api/v1/calls/%C3%A9{route}")).has_problem(404, "no call");
    }
}

#[test]
fn a_participant_is_removed_by_their_own_or_their_anonymous_id() {
    let mut lab = Lab::start("");
    lab.call(&[("CSeq:", "Privacy: id\r\nCSeq:")]);
    let path = lab.live_call();
    let anonymous = column(&lab.http.get(&path)["participants"], "anonymous_id").remove(0);
    assert!(anonymous.ends_with("@anonymous.invalid"), "{anonymous}");
    let alice = format!("{path}/participants/{}", escaped(&anonymous));
    lab.http.order("DELETE", &alice);
    lab.alice.sip.grant("BYE");
    assert_eq!(column(&lab.http.get(&path)["participants"], "user"), ids(["bob", "carol"]));
    lab.http.ask(&format!("DELETE /api/v1/{alice}")).has_problem(404, "not in this call");

    lab.http.order("DELETE", &format!("{path}/participants/{}", encoded("bob")));
    lab.bob.sip.grant("BYE");
    assert_eq!(column(&lab.http.get(&path)["departures"], "cause"), ["removed by the operator"; 2]);
}

#[test]
fn a_ladder_has_the_sip_and_floor_messages_of_its_own_call_alone() {
    let mut lab = Lab::start("");
    lab.call(&[]);
    lab.alice.sip.ping();
    lab.alice.is_refused("nowhere", &[], "404");
    lab.contend();
    lab.alice.press(floor::RELEASE);
    lab.bob.hears(floor::GRANTED);
    let path = format!("{}/ladder", lab.live_call());
    let has = |label: &'static str| {
        move |it: &Value| column(&it["steps"], "label").iter().any(|it| it == label)
    };
    let bobs = lab.get_when(&format!("{path}?search=bob"), has("Floor Granted"));
    assert_eq!(flow(&bobs, "sip"), [">INVITE", "<200 OK", ">ACK"]);
    let floor = [">Floor Taken", "<Floor Request", ">Floor Queue Position Info", ">Floor Granted"];
    assert!(flow(&bobs, "floor").ends_with(&floor.map(String::from)), "{bobs:#}");
    let texts = column(&bobs["steps"], "text").concat();
    assert!(texts.contains("Granted Party's Identity: sip:alice@example.org\n"), "{texts}");
    assert!(texts.contains("Queue Info: position 1,"), "{texts}");

    let alices = lab.http.get(&format!("{path}?search=alice"));
    assert_eq!(flow(&alices, "sip"), ["<INVITE", ">100 Trying", ">200 OK", "<ACK"]);
    let page = lab.http.get(&format!("{path}?offset=1&limit=1"));
    assert_eq!(flow(&page, "sip"), [">100 Trying"]);
    assert!(page["parties"] == json!(ids(["alice", "bob", "carol"])) && page["cut"] == false);
    assert!(column(&lab.http.get(&path)["steps"], "at").is_sorted());
}

#[test]
fn a_refused_call_has_its_clause_and_cause_on_the_response() {
    let mut lab = Lab::start("");
    // Longer than what is kept of a Call-ID.
    let call_id = format!("Call-ID: {}", "x".repeat(300));
    lab.alice.is_refused("nowhere", &[("Call-ID: ", &call_id), NO_NAMESPACE[0]], "404");
    let (call, ladder) = newest(&lab);
    assert!(call["state"] == "refused" && call["group"] == "sip:nowhere@example.org", "{call}");
    let refusal = &call["refusal"];
    assert!(refusal["status"] == 404 && refusal["clause"] == "TS 24.379 6.3.5.2", "{refusal}");
    assert_eq!(refusal["warning"], "113 group document does not exist");

    let ladder = lab.get_when(&ladder, |ladder| ladder["total"] == 4);
    assert_eq!(flow(&ladder, "sip"), ["<INVITE", ">404 Not Found", "<ACK"]);
    assert_eq!(column(&ladder["steps"], "kind")[1], "deviation");
    assert_eq!(ladder["steps"][2]["refusal"], *refusal);
}

#[test]
fn a_failed_call_says_why_each_member_did_not_join() {
    let members = json!(ids(["alice", "bob", "dave"]));
    let mut lab =
        Lab::start(&format!("[[group]]\nid = 'sip:few@example.org'\nmembers = {members}"));
    lab.alice.invite("few", &[]);
    lab.bob.answer("486 Busy Here");
    lab.alice.take_refusal("480");
    let (call, ladder) = newest(&lab);
    assert!(call["state"] == "failed" && call["refusal"]["status"] == 480, "{call}");
    assert_eq!(column(&call["departures"], "user"), ids(["dave", "bob"]));
    let causes = column(&call["departures"], "cause");
    assert!(causes[0].contains("next_hop") && causes[1].contains("486"), "{causes:?}");
    let refusals = column(&lab.http.get(&ladder)["steps"], "refusal");
    assert!(refusals.contains(&call["refusal"].to_string()));
}

#[test]
fn a_retransmission_is_marked() {
    let mut lab = Lab::start("");
    let invite = lab.alice.invitation("nowhere", &[]);
    for _ in 0..2 {
        lab.alice.sip.send(&invite);
        lab.alice.sip.receive("404");
    }
    let ladder = lab.http.get(&newest(&lab).1);
    assert_eq!(column(&ladder["steps"], "repeat"), ["false", "false", "true", "true"]);
}

#[test]
fn the_history_keeps_to_its_bytes_and_forgets_the_oldest_first() {
    const MIB: usize = 1 << 20;
    let mut lab = Lab::start("[http]\nhistory_mb = 1");
    lab.call(&[]);
    let live = lab.live_call();
    let padding = format!("Subject: {}\r\nCSeq:", "x".repeat(30_000));
    for _ in 0..100 {
        lab.alice.is_refused("nowhere", &[("CSeq:", &padding)], "404");
    }
    let ladders = column(&lab.http.get("history"), "id").into_iter();
    let ladders: Vec<_> = ladders.map(|id| lab.http.get(&format!("calls/{id}/ladder"))).collect();
    let texts = ladders.iter().flat_map(|ladder| column(&ladder["steps"], "text"));
    let kept: usize = texts.map(|text| text.len()).sum();
    assert!((MIB / 2..MIB).contains(&kept), "{kept}");
    assert!(column(&json!(ladders), "cut").is_sorted() && ladders[0]["cut"] == false);
    assert_eq!(lab.http.get(&format!("{live}/ladder"))["cut"], true);

    // The records have an eighth of the room, and each takes at least 256 bytes of it.
    for _ in 0..MIB / 8 / 256 {
        lab.alice.is_refused("nowhere", &[], "404");
    }
    lab.http.ask("GET /api/v1/calls/refused-100").has_problem(404, "too long ago");
    assert_eq!(lab.http.get("history")[0]["id"], "refused-612");
    assert_eq!(lab.http.get(&live)["state"], "live");
}
