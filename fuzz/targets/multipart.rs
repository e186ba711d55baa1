#![no_main]

use mcpttd::fuzz::MULTIPART;

libfuzzer_sys::fuzz_target!(init: MULTIPART.sow(), |input: &[u8]| (MULTIPART.check)(input));
