//! What the demo plays, and what must come of it.

use std::net::SocketAddr;

pub(super) const DOMAIN: &str = "example.org";
pub(super) const CAST: [&str; 3] = ["alice", "bob", "carol"];
/// Stands for a turn's speech, where a script would name a file.
pub(super) const SPEAKS: &str = "speaks";
pub(super) const FRAMES: usize = 25;

pub(super) struct Scene {
    pub title: &'static str,
    pub beats: &'static [Beat],
}

/// The next one begins only when all its traffic has been seen.
pub(super) struct Beat {
    pub script: &'static str,
    /// For each of the cast, the SIP and the floor control messages that they must send (`>`) and get (`<`).
    pub traffic: [[&'static str; 2]; 3],
}

const QUIET: [&str; 2] = ["", ""];

pub(super) const SCENES: [Scene; 5] = [
    Scene {
        title: "alice calls the group. She is answered only once bob is in, as he is required.",
        beats: &[
            Beat {
                script: "alice: call fire
                         carol: expect established
                         bob: expect incoming party=alice group=fire",
                traffic: [[">INVITE <100", ""], ["<INVITE >183", ""], ["<INVITE >200 <ACK", ""]],
            },
            Beat {
                script: "bob: answer
                         alice: expect established
                         all: expect idle",
                traffic: [["<200 >ACK", "<Idle"], [">200 <ACK", "<Idle"], ["", "<Idle"]],
            },
        ],
    },
    Scene {
        title: "alice takes the floor and talks.",
        beats: &[Beat {
            script: "alice: press
                     alice: expect granted
                     bob: expect taken party=alice
                     carol: expect taken party=alice
                     alice: speaks",
            traffic: [["", ">Request <Granted"], ["", "<Taken"], ["", "<Taken"]],
        }],
    },
    Scene {
        title: "bob asks for the floor meanwhile. He waits in the queue until alice lets go.",
        beats: &[Beat {
            script: "bob: press
                     bob: expect queued position=1
                     alice: release
                     bob: expect heard packets=25 lost=0
                     carol: expect heard packets=25 lost=0
                     bob: expect granted
                     alice: expect taken party=bob
                     carol: expect taken party=bob
                     bob: speaks",
            traffic: [
                ["", ">Release <Taken"],
                ["", ">Request <QueuePositionInfo <Granted"],
                ["", "<Taken"],
            ],
        }],
    },
    Scene {
        title: "carol raises an emergency, which takes the floor from bob.",
        beats: &[
            Beat {
                script: "carol: upgrade --emergency --floor
                         bob: expect revoked status=4
                         carol: expect granted
                         carol: expect heard packets=25 lost=0
                         alice: expect heard packets=25 lost=0
                         all: expect priority priority=emergency
                         alice: expect taken party=carol
                         bob: expect taken party=carol",
                traffic: [
                    ["<INVITE >200 <ACK", "<Taken"],
                    ["<INVITE >200 <ACK", "<Revoke >Release <Taken"],
                    [">INVITE <200 >ACK", "<QueuePositionInfo <Granted"],
                ],
            },
            Beat { script: "carol: speaks", traffic: [QUIET; 3] },
            Beat {
                script: "carol: release
                         alice: expect heard packets=25 lost=0
                         bob: expect heard packets=25 lost=0
                         all: expect idle",
                traffic: [["", "<Idle"], ["", "<Idle"], ["", ">Release <Idle"]],
            },
        ],
    },
    Scene {
        title: "carol cancels the emergency and leaves. When alice leaves too, the call is released.",
        beats: &[
            Beat {
                script: "carol: cancel
                         all: expect priority priority=normal",
                traffic: [
                    ["<INVITE >200 <ACK", ""],
                    ["<INVITE >200 <ACK", ""],
                    [">INVITE <200 >ACK", ""],
                ],
            },
            Beat { script: "carol: hang-up", traffic: [QUIET, QUIET, [">BYE <200", ""]] },
            Beat {
                script: "alice: hang-up
                         bob: expect ended",
                traffic: [[">BYE <200", ""], ["<BYE >200", ""], QUIET],
            },
        ],
    },
];

/// No timer runs out and nothing is repeated, however slow the machine is.
pub(super) fn configuration(contacts: &[SocketAddr]) -> String {
    let users = CAST.iter().zip(contacts).map(|(name, address)| {
        format!("[[user]]\nid = 'sip:{name}@{DOMAIN}'\ncontact = 'sip:{name}@{address}'\n")
    });
    format!(
        "[sip]\nlisten = '127.0.0.1:0'\nt1 = '10s'\nstrict = true\n\
         [floor]\nt1 = '1m'\nt2 = '1m'\nt3 = '1m'\nt8 = '1m'\nc7 = 1\nc20 = 1\n\
         [http]\nlisten = '127.0.0.1:0'\n{}\
         [[group]]\nid = 'sip:fire@{DOMAIN}'\nrequired_timeout = '1m'\n\
         members = ['sip:alice@{DOMAIN}', {{ id = 'sip:bob@{DOMAIN}', required = true }}, 'sip:carol@{DOMAIN}']\n",
        users.collect::<String>()
    )
}
