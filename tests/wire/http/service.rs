//! The routes about the server as a whole.

use std::collections::BTreeSet;

use serde_json::json;

use super::client::{column, encoded};
use super::lab::{Lab, ids};
use super::phone::{EMERGENCY, NO_NAMESPACE};

#[test]
fn the_openapi_document_the_manual_and_the_server_have_the_same_routes() {
    let lab = Lab::start("");
    let document = lab.http.get("openapi.json");
    assert!(document["openapi"].as_str().unwrap().starts_with("3.1"));
    let mut described = BTreeSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        let operations = item.as_object().unwrap();
        let methods: BTreeSet<_> = operations.keys().map(|method| method.to_uppercase()).collect();
        let refusal = lab.http.ask(&format!("PATCH {}", path.replace(['{', '}'], "")));
        let refusal = refusal.has_problem(405, "this route takes only");
        let allowed = refusal.header("allow").unwrap().split(',').filter(|it| *it != "HEAD");
        assert_eq!(allowed.map(str::to_owned).collect::<BTreeSet<_>>(), methods, "{path}");
        for operation in operations.values() {
            assert!(
                operation["summary"].is_string() && operation["responses"]["default"].is_object()
            );
            let declared = operation["parameters"].as_array().into_iter().flatten();
            assert_eq!(declared.filter(|it| it["in"] == "path").count(), path.matches('{').count());
        }
        described.extend(methods.iter().map(|method| format!("{method} {path}")));
    }
    let rows =
        include_str!("../../../docs/http.md").lines().filter_map(|row| row.strip_prefix("| `"));
    let routes = rows.filter_map(|row| row.split('`').next()).filter(|cell| cell.contains(" /"));
    assert_eq!(routes.map(str::to_owned).collect::<BTreeSet<_>>(), described);

    for reference in document.to_string().split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer}");
    }
    for unknown in ["/api/v1/nothing", "/api/v1/groups/", "/console/nothing.js"] {
        lab.http.ask(&format!("GET {unknown}")).has_problem(404, "no such");
    }
}

#[test]
fn the_events_tell_a_call_from_its_start_to_the_servers_stop() {
    let mut lab = Lab::start("");
    let mut events = lab.http.events().unwrap();
    lab.call(&[]);
    let started = events.until("call-started");
    assert_eq!(format!("calls/{}", started["call"].as_str().unwrap()), lab.live_call());
    assert!(started["kind"] == "prearranged" && started["group"] == "sip:rescue@example.org");
    assert_eq!(events.until("invited")["user"], "sip:bob@example.org");
    assert_eq!(
        [(); 3].map(|()| events.until("joined")["user"].take()),
        ids(["bob", "alice", "carol"])
    );
    lab.contend();
    assert_eq!(events.until("talker")["user"], "sip:alice@example.org");

    let mut second = lab.http.events().unwrap();
    lab.alice.is_refused("nowhere", NO_NAMESPACE, "404");
    assert_eq!(second.until("deviation")["deviation"]["peer"], "127.0.0.1");
    let refused = events.until("refused");
    assert!(
        refused["refusal"]["status"] == 404 && refused["call"] == lab.http.get("history")[0]["id"]
    );
    lab.http.ask("POST /api/v1/reload").is(200);
    assert!(events.until("directory")["at"].as_str().unwrap().ends_with('Z'));

    lab.daemon.process.signal(nix::sys::signal::SIGTERM);
    assert_eq!(events.until("call-ended")["cause"], "the server is shutting down");
    lab.all_get_bye();
    assert_eq!(lab.daemon.process.wait().code(), Some(0));
}

#[test]
fn deviations_are_counted_by_peer_and_rule_and_lead_to_their_call() {
    let mut lab = Lab::start("");
    lab.call(&[]);
    assert_eq!(lab.http.get("deviations"), json!([]));
    lab.alice.is_refused("nowhere", NO_NAMESPACE, "404");
    let last = lab.alice.is_refused("nowhere", NO_NAMESPACE, "404");
    let deviations = lab.http.get("deviations");
    let [it] = &deviations.as_array().unwrap()[..] else { panic!("{deviations}") };
    assert!(
        it["peer"] == "127.0.0.1" && it["count"] == 2 && it["call_id"] == last.header("Call-ID")
    );
    assert!(it["clause"].as_str().unwrap().starts_with("TS 24.379 F.1"), "{it}");
    let found = lab.http.get(&format!("history?search={}", last.header("Call-ID")));
    assert_eq!(column(&found, "id"), ["refused-2"]);
}

#[test]
fn a_deviation_in_the_headers_of_an_invitees_200_is_counted_once() {
    let mut lab = Lab::start("");
    lab.alice.invite("rescue", &[]);
    lab.bob.answer("200 OK\r\nDate: yesterday");
    lab.alice.confirm();
    let deviations = lab.http.get("deviations");
    let [it] = &deviations.as_array().unwrap()[..] else { panic!("{deviations}") };
    assert_eq!(it["count"], 1);
}

#[test]
fn a_reload_is_all_or_nothing_and_calls_go_on() {
    let mut lab = Lab::start("");
    lab.call(&[]);
    let new = "[[group]]\nid = 'sip:new@example.org'\n";
    std::fs::write(lab.path("more.toml"), format!("{new}[[group]]\nid = 7")).unwrap();
    lab.http.ask("POST /api/v1/reload").has_problem(422, "more.toml:4: group.id");
    assert_eq!(column(&lab.http.get("groups"), "id"), ids(["rescue"]));

    std::fs::write(lab.path("more.toml"), format!("{new}[sip]\nstrict = true")).unwrap();
    let reloaded = lab.http.ask("POST /api/v1/reload").is(200).json();
    assert!(reloaded["warnings"].to_string().contains("[sip] has changed"), "{reloaded}");
    assert_eq!(column(&lab.http.get("groups"), "id"), ids(["new", "rescue"]));
    assert_eq!(column(&lab.http.get(&lab.live_call())["participants"], "state"), ["joined"; 3]);
}

#[test]
fn a_reset_ends_the_calls_and_brings_back_the_configured_state() {
    let mut lab = Lab::start("[[group]]\nid = 'sip:spare@example.org'");
    let configured = lab.http.get("groups");
    lab.call(EMERGENCY);
    lab.bob.is_refused("nowhere", NO_NAMESPACE, "404");
    lab.http.order("DELETE", &format!("groups/{}", encoded("spare")));
    lab.http.send(&format!("PUT /api/v1/groups/{}", encoded("new")), "{}").is(201);
    let carol = format!("groups/{}/affiliations/{}", encoded("rescue"), encoded("carol"));
    lab.http.order("DELETE", &carol);

    lab.http.order("POST", "reset");
    lab.all_get_bye();
    assert_eq!(lab.http.get("groups"), configured);
    for list in ["calls", "history", "deviations"] {
        assert_eq!(lab.http.get(list), json!([]), "{list}");
    }
    lab.call(&[]);
    assert_eq!(lab.http.get(&lab.live_call())["priority"], "normal");
}
