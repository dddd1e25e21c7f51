//! A file is read as it shows itself, and never against that.

use fluidgps_traffic::Decimal;
use fluidgps_traffic::trace::{Column, Layout, Trace, TraceError};

use crate::path::Path;
use crate::tables::with_file;

/// What each table of packets here holds, in seconds and bits.
const PACKETS: [(f64, f64); 3] = [(0.0, 12_000.0), (0.5, 4_000.0), (2.0, 8_000.0)];

fn no_keys(value_unit: i64) -> Layout {
    let mut layout = Layout::new(Decimal::ONE, Decimal::new(value_unit, 0));
    layout.default_units = [true; 2];
    layout
}

fn read(table: &str, keys: impl FnOnce(&mut Layout)) -> Result<Trace, TraceError> {
    let mut layout = no_keys(8);
    keys(&mut layout);
    with_file(table, |path| Trace::packets(path, &layout))
}

fn packets(trace: &Trace) -> Vec<(f64, f64)> {
    Path::of(&trace.model, 0, 1e12).packets()
}

#[test]
fn columns_units_and_clocks_are_taken_from_the_file() {
    let tables = [
        ",time,size\n0,0.0,1500\n1,0.5,500\n2,2.0,1000\n",
        "Unnamed: 0,when,amount\n4,0.0,1500\n7,0.5,500\n9,2.0,1000\n",
        ", time, size\n0, 0.0, 1500\n1, 0.5, 500\n2, 2.0, 1000\n",
        "size,time,\n1500,0.0,0\n500,0.5,1\n1000,2.0,2\n",
        "0,0.0,1500\n1,0.5,500\n2,2.0,1000\n",
        "\"time\" \"size\"\n\"1\" 0 1500\n\"2\" 0.5 500\n\"3\" 2 1000\n",
        "0 1 1500\n0.5 2 500\n2 3 1000\n",
        "Bytes;Kind;Timestamp\n1500;I;0\n500;P;0,5\n1000;P;2\n",
        "time,seq,rtt_ms,frame_size\n0,7,30,1500\n0.5,9,31,500\n2,12,33,1000\n",
        "# size time\n1500 0\n500 0.5\n1000 2\n",
        "time_ms,bytes\n0,1500\n500,500\n2000,1000\n",
        "arrivalTimeUs\tsizeBits\n0\t12000\n500000\t4000\n2000000\t8000\n",
        "Time [ms] Size (kB)\n0 1.5\n500 0.5\n2000 1\n",
        "time,size\nms,kbit\n0,12\n500,4\n2000,8\n",
        "0 s,1.5 kB\n500 ms,500 B\n2s,1kB\n",
        "0 ms 12 kbit\n500 ms 500 bytes\n2 s 1 kB\n",
        "inter_arrival_ms,len\n0,1500\n500,500\n1500,1000\n",
        "frame.time_delta,frame.time_relative,frame.len\n0,0,1500\n9,0.5,500\n9,2,1000\n",
        "1700000000000 1500\n1700000000500 500\n1700000002000 1000\n",
        "1700000000000001 1500\n1700000000500001 500\n1700000002000001 1000\n",
        "1700000000000000001 1500\n1700000000500000001 500\n1700000002000000001 1000\n",
        "20240301235959,1500\n20240301235959.5,500\n20240302000001,1000\n",
        "20240301235959000,1500\n20240301235959500,500\n20240302000001000,1000\n",
        "2024.03.01_23.59.59,1500\n2024.03.01_23.59.59.5,500\n2024.03.02_00.00.01,1000\n",
        "20240301T235959Z,1500\n20240301T235959.5Z,500\n20240302T000001Z,1000\n",
        "Date,Time,Length\n2024-03-01,23:59:59,1500\n2024-03-01,23:59:59.5,500\n2024-03-02,00:00:01,1000\n",
        "2024-03-01,23:59:59,1500\n2024-03-01,23:59:59.5,500\n2024-03-02,00:00:01,1000\n",
        "frame.time,frame.len\nMar  1, 2024 10:00:00.0 UTC,1500\nMar  1, 2024 10:00:00.5 \
         UTC,500\nMar  1, 2024 10:00:02.0 UTC,1000\n",
        "-0.3 1500\n0.2 500\n1.7 1000\n",
        "  1 0.000000 ::1 → ::2 TCP 1500 80 → 9 [ACK] \"a\n  2 0.500000  → aa:bb (RA) 802.11 \
         500 Ack\n  3 2.000000 a -> b HTTP/XML 1000 GET /#\n",
        "Results:\n```\n| size | time |\n|:--|--:|\n| 1500 | 0 |\n| 500 | 0.5 |\n| 1000 | 2 \
         |\n| **Total** | 3000 |\n```\n",
        "0 1500\n0.5 500\n2 1000\nSum: 3000\n",
    ];
    for table in tables {
        let trace = read(table, |_| {}).unwrap_or_else(|error| panic!("{table}{error}"));
        assert_eq!(
            (packets(&trace), &trace.warnings),
            (PACKETS.to_vec(), &Vec::new()),
            "{table}"
        );
        assert!(
            trace
                .notes
                .iter()
                .filter(|note| note.starts_with("taken from the file"))
                .count()
                <= 1
                && !trace.notes.is_empty()
        );
    }
}

#[test]
fn an_ambiguous_or_unfit_file_names_what_settles_it() {
    let tables = [
        ("frame,size\n0,1500\n1,500\n2,1000\n", "`interval`"),
        ("0 0 I 534\n1 40 P 134\n2 80 P 390\n", "time_column"),
        (
            "time,kind,rx_bytes,tx_bytes\n0,a,1,2\n1,a,3,4\n",
            "size_column",
        ),
        ("time,size_kb\n0,1\n1,2\n", "size_unit"),
        ("time,Mbps\n0,1\n1,2\n", "format = \"rates\""),
        (
            "0,1 kB\n1,2 kB\n2,300\n",
            "line 3: the size \"300\" has no unit",
        ),
        ("0,1 Mb/s\n1,2 Mb/s\n", "no unit of a size"),
        ("500000000000 1\n500000000040 1\n", "time_unit"),
        ("bytes\n1.5\n2.5\n", "`interval`"),
        (
            "[\n{\"time\": 0, \"size\": 1},\n{\"time\": 1, \"size\": 1}\n]\n",
            "jq",
        ),
        (
            "10:00:00.1 IP a.1 > b.2: UDP, length 958\n10:00:00.2 IP a.1 > b.2: UDP, length 58\n",
            "tcpdump -w",
        ),
        (
            "Time,eth0\n1 Mars 2024 10:00,5\n2 Mars 2024 10:00,7\n",
            "line 2",
        ),
        ("t=0 size=1\nt=1 size=2\n", "awk"),
    ];
    for (table, mend) in tables {
        let error = read(table, |_| {})
            .map(|trace| packets(&trace))
            .expect_err(table)
            .to_string();
        assert!(error.contains(mend), "{table}{error}");
    }
}

#[test]
fn video_frames_out_of_order_are_still_numbered_and_not_timed_by_their_index() {
    let frames = (0..40).flat_map(|group| [2, 0, 1].map(|frame| 3 * group + frame));
    let table: String = frames
        .map(|index| {
            format!(
                "{index}\t{:.2}\tP\t{}\t47.1\n",
                f64::from(index) * 33.33,
                500 + index % 7
            )
        })
        .collect();
    assert!(
        read(&table, |_| {})
            .unwrap_err()
            .to_string()
            .contains("size_column")
    );
}

#[test]
fn a_given_key_wins_with_a_warning() {
    let table = "time_ms,index,bytes\n0,1500,1\n0.5,500,1\n2,1000,1\n";
    let trace = read(table, |keys| {
        (keys.default_units[0], keys.value_column) = (false, Some(Column::Number(2)))
    })
    .unwrap();
    assert_eq!(packets(&trace), PACKETS);
    assert!(
        trace.warnings[0].contains("size_column is given") && trace.warnings[1].contains("time_ms")
    );
}

#[test]
fn a_late_start_and_a_counter_keep_their_meaning_with_a_warning() {
    let late = "45352.25 1500\n45352.75 500\n45354.25 1000\n";
    let trace = read(late, |_| {}).unwrap();
    assert!(
        packets(&trace)[0].0 == 45_352.25
            && ["time_origin", "serial dates"]
                .iter()
                .all(|w| trace.warnings[0].contains(w))
    );
    assert!(
        read(late, |keys| keys.from_first_row = Some(false))
            .unwrap()
            .warnings
            .is_empty()
    );
    assert_eq!(
        packets(&read(late, |keys| keys.from_first_row = Some(true)).unwrap()),
        PACKETS
    );

    let counter = "0 18000000000000000000\n0 18000000000000001500\n0.5 18000000000000002000\n2 \
         18000000000000003000\n";
    assert_eq!(
        packets(&read(counter, |keys| keys.totals = Some(true)).unwrap()),
        PACKETS
    );
    assert!(read("t,ifInOctets\n0,10\n1,20\n", |_| {}).unwrap().warnings[0].contains("size_is"));
    let fall = read("0 5\n1 9\n2 3\n", |keys| keys.totals = Some(true))
        .unwrap_err()
        .to_string();
    assert!(
        fall.starts_with("line 3: the size \"3\" is below the total"),
        "{fall}"
    );
}

#[test]
fn intervals_and_selected_rows_keep_the_files_clock() {
    for table in [
        "1500\n0\n500\n",
        "bytes\n1,500\n0\n500\n",
        "n,bytes\n1,1500\n2,0\n3,500\n",
        "0,1500\n1,0\n2,500\n",
    ] {
        let trace = read(table, |keys| keys.interval = Some(Decimal::new(1, -1))).unwrap();
        assert_eq!(
            (packets(&trace), trace.period),
            (vec![(0.0, 12_000.0), (0.2, 4_000.0)], 0.3),
            "{table}"
        );
    }
    let table = format!(
        "time,port,size\n{}1700000001,53,500\n1700000002,443.0,1000\n",
        "1700000000,80,9\n".repeat(600)
    );
    let select = |values: &[&str]| {
        read(&table, |keys| {
            keys.selection = vec![(
                Column::Name("Port".into()),
                values.iter().map(|&v| v.into()).collect(),
            )]
        })
    };
    assert_eq!(
        packets(&select(&["53", "443"]).unwrap()),
        [(1.0, 4_000.0), (2.0, 8_000.0)]
    );
    assert!(
        select(&["22"])
            .unwrap_err()
            .to_string()
            .contains("no row that `where` selects")
    );
}

#[test]
fn iperf_is_read_without_its_warm_up_and_its_summary() {
    let sum = |start: u8, rate: u32, omitted: bool| {
        format!(
            r#"{{"streams": [], "sum": {{"start": {start}, "end": {}, "bits_per_second": {rate}, "omitted": {omitted}}}}}"#,
            start + 1
        )
    };
    let sums = [
        sum(0, 1, true),
        sum(0, 8_000_000, false),
        sum(1, 4_000_000, false),
    ];
    let events = sums
        .iter()
        .map(|sum| format!("{{\"event\":\"interval\",\"data\":{sum}}}\n"));
    let reports = [
        format!(
            "{{\n\"start\": {{\"connected\": []}},\n\"intervals\": [{}], \"end\": {{}}}}",
            sums.join(",")
        ),
        format!(
            "{{\"event\":\"start\",\"data\":{{\"connected\":[]}}}}\n{}",
            events.collect::<String>()
        ),
        "[ ID] Interval Transfer Bitrate\n[  5]   0.00-1.00   sec  1 KBytes  9 Kbits/sec \
         (omitted)\n[  5]   0.00-1.00   sec  977 KBytes  8.00 Mbits/sec\n[  5]   1.00-2.00   \
         sec  488 KBytes  4000 Kbits/sec\n- - -\n[  5]   0.00-2.00   sec  1.43 MBytes  6 \
         Mbits/sec sender\n[  5]   0.00-2.04   sec  1.43 MBytes  6 Mbits/sec receiver\n"
            .into(),
        "[  3]  0.0- 1.0 sec  1 KBytes  5 Mbits/sec\n[  4]  0.0- 1.0 sec  1 KBytes  3 \
         Mbits/sec\n[SUM]  0.0- 1.0 sec  2 KBytes  8 Mbits/sec\n[SUM]  1.0- 2.0 sec  1 KBytes  4 \
         Mbits/sec\n[SUM]  0.0- 2.0 sec  3 KBytes  6 Mbits/sec\n"
            .into(),
        [
            "1,0.0-1.0,1,5000000",
            "2,0.0-1.0,1,3000000",
            "2,1.0-2.0,1,1000000",
            "1,1.0-2.0,1,3000000",
            "1,0.0-2.0,2,4",
            "2,0.0-2.0,2,2",
        ]
        .map(|row| format!("20240301105957,a,1,b,2,{row}\n"))
        .concat(),
    ];
    let rates = |report: &str| with_file(report, |path| Trace::rates(path, &no_keys(1)));
    for report in &reports {
        let trace = rates(report).unwrap_or_else(|error| panic!("{report}{error}"));
        assert_eq!(
            (
                Path::of(&trace.model, 0, 9.0).at(1.5),
                trace.period,
                trace.mean_rate
            ),
            (10e6, 2.0, 6e6),
            "{report}"
        );
    }
    assert!(
        rates(&reports[2].repeat(2))
            .unwrap_err()
            .to_string()
            .contains("second test")
    );
    assert!(
        rates("{\"intervals\": [], \"error\": \"unable to connect\"}")
            .unwrap_err()
            .to_string()
            .contains("unable to connect")
    );
}
