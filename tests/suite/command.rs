//! The subcommands, as a user runs them.

use crate::process::Shell;

const MAP: &str = "id,x,y,width,height,weight\nA,0,0,40,10,3\nB,30,0,40,10,2\nC,60,0,40,10,1\n";

#[test]
fn place_writes_labels_to_standard_output_and_a_summary_to_standard_error() {
    let shell = Shell::new();
    shell.write("map.csv", MAP);
    let ran = shell.ok("place map.csv --model 1p");
    assert!(
        ran.out.starts_with("id,x0,y0,x1,y1") && ran.out.contains("\nA,0,0,40,10") && ran.out.contains("\nB,,,,"),
        "{}",
        ran.out
    );
    assert!(ran.err.starts_with("2 of 3 labels shown") && ran.err.lines().count() == 1, "{}", ran.err);
    assert!(shell.ok("place map.csv --model 1p --solver exact").err.contains("proven optimal"));
    shell.fails("place map.csv --model 4p --solver force", &["4s", "leftmost"]);
    assert!(
        shell
            .ok("explain B --file map.csv --model 1p")
            .out
            .contains("up-right: the label of \"A\", the label of \"C\"")
    );
    assert_eq!(shell.ok("compare map.csv --models 1p,4s").out.lines().count(), 1 + 5 + 6);
}

#[test]
fn a_flag_can_be_set_in_the_environment() {
    let shell = Shell::new();
    shell.write("map.csv", MAP);
    let output =
        shell.command("place map.csv").envs([("LABELD_MODEL", "1p"), ("LABELD_SKIP_BAD_ROWS", "1")]).output().unwrap();
    assert!(output.stderr.starts_with(b"2 of 3"));
}

#[test]
fn a_failure_leaves_the_old_output_as_it_was() {
    let shell = Shell::new();
    shell.write("map.csv", MAP.replace("B,30", "B,NaN"));
    shell.write("out.csv", "old");
    shell.fails("place map.csv --out out.csv", &["map.csv", "line 3", "x "]);
    shell.fails("place map.csv --out map.csv", &["is the input"]);
    shell.fails("place missing.csv", &["missing.csv"]);
    shell.fails("place map.csv --out labels.xyz", &["xyz", "geojson"]);
    assert_eq!((shell.read("out.csv").as_str(), shell.path().read_dir().unwrap().count()), ("old", 2));
}

#[test]
fn replay_sends_the_harbour_through_grpc_the_same_way_twice() {
    let shell = Shell::new();
    let first = shell.ok("replay @/data/harbor.csv.gz --stats stats.json");
    assert!(
        first.out.starts_with("batch,id,x0,y0,x1,y1\n0,") && first.out == shell.ok("replay @/data/harbor.csv.gz").out
    );
    let stats: serde_json::Value = serde_json::from_str(&shell.read("stats.json")).unwrap();
    assert!(
        ["load_seconds", "edits", "edit_seconds", "repair_p50_seconds", "repair_p99_seconds"].iter().all(|key| stats
            [key]
            .as_f64()
            .unwrap()
            > 0.0)
    );
}

#[test]
fn a_bad_trace_is_refused_with_its_line_before_anything_is_sent() {
    let shell = Shell::new();
    let daemon = shell.serve("--memory");
    let start = "batch,op,id,x,y,width,height,weight\n0,upsert,A,0,0,4,1,1\n";
    shell.write("trace.csv", format!("{start}1,weight,A,,,,,-1\n"));
    shell.fails(&format!("replay trace.csv --server {}", daemon.address), &["trace.csv", "line 3", "weight"]);
    assert_eq!(shell.ok(&format!("sessions --server {}", daemon.address)).out.lines().count(), 1);
    shell.write("trace.csv", format!("{start}1,move,B,1,1,,,\n"));
    shell.fails("replay trace.csv", &["trace.csv", "line 3", "\"B\""]);
}

#[test]
fn load_merges_or_replaces_and_the_other_commands_see_it() {
    let shell = Shell::new();
    let mut daemon = shell.serve("--memory --log-json");
    let address = daemon.address.clone();
    let at = |line: &str| format!("{line} --server {address}");
    shell.write("map.csv", MAP);
    shell.write("more.csv", "id,x,y,text\nD,500,0,Dee\n");
    shell.ok(&at("load map.csv --session s --model 1p"));
    assert_eq!(shell.ok(&at("export --session s")).out.lines().count(), 4);
    assert!(shell.ok(&at("load more.csv --session s")).err.starts_with("3 of 4"));
    assert!(shell.ok(&at("explain B --session s")).out.starts_with("\"B\" is hidden"));
    assert!(shell.ok(&at("load more.csv --session s --replace --gap 1")).err.starts_with("1 of 1"));
    let line: serde_json::Value = serde_json::from_str(&shell.ok(&at("watch --session s --count 1")).out).unwrap();
    assert_eq!(
        (&line["type"], &line["labels"][0]["text"], &line["labels"][0]["rect"][0]),
        (&"snapshot".into(), &"Dee".into(), &501.0.into())
    );
    assert!(shell.ok(&at("sessions show s")).out.contains("1p"));
    shell.ok(&at("sessions delete s"));
    shell.fails(&at("export --session s"), &["no session \"s\""]);
    for flags in ["--rate 50 --watchers 3", "--unary --batch-size 3"] {
        let result: serde_json::Value = serde_json::from_str(
            &shell.ok(&at(&format!("bench --sessions 2 --features 50 --duration 0.3 --json {flags}"))).out,
        )
        .unwrap();
        assert!(result["batches"].as_u64().unwrap() > 0 && result["latency_ms"]["p99"].as_f64().unwrap() > 0.0);
    }
    assert_eq!(shell.ok(&at("sessions list")).out.lines().count(), 1);
    assert_eq!(shell.ok(&at("health")).out, "serving\n");
    assert!(
        shell.read("log").lines().all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok())
            && shell.read("log").contains("CreateSession")
    );
    daemon.kill();
    shell.fails(&at("health"), &["no daemon answers", &address]);
}

#[test]
fn there_are_completions_and_examples() {
    let shell = Shell::new();
    assert!(shell.ok("completions bash").out.contains("--skip-bad-rows"));
    assert!(shell.ok("--help").out.contains("labeld demo"));
}
