//! One table, saved in many ways.

use std::io::Write;

use fluidgps_traffic::Decimal;
use fluidgps_traffic::trace::{Column, Layout, Trace, TraceError};

use crate::path::Path;

const PLAIN: &str = "0 64\n0.25 1500\n1.5 12000\n";
const PACKETS: [(f64, f64); 3] = [(0.0, 512.0), (0.25, 12_000.0), (1.5, 96_000.0)];

pub(crate) fn with_file<T>(bytes: impl AsRef<[u8]>, read: impl FnOnce(&std::path::Path) -> T) -> T {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    read(file.path())
}

pub(crate) fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer
        .write_all(bytes)
        .and_then(|()| packer.finish())
        .unwrap()
}

fn in_bytes() -> Layout {
    Layout::new(Decimal::ONE, Decimal::new(8, 0))
}

fn packets(bytes: impl AsRef<[u8]>, layout: &Layout) -> Result<Vec<(f64, f64)>, TraceError> {
    with_file(bytes, |path| Trace::packets(path, layout))
        .map(|trace| Path::of(&trace.model, 0, 1e12).packets())
}

#[test]
fn encodings_line_ends_and_gzip_change_nothing() {
    let marked = format!("\u{feff}{}", PLAIN.replace('\n', "\r\n"));
    let files: [Vec<u8>; 8] = [
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        PLAIN.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        gzipped(marked.as_bytes()),
        marked.into(),
        PLAIN.replace('\n', "\r").into(),
        PLAIN.trim_end().into(),
        [b"Zeit Gr\xf6\xdfe\n", PLAIN.as_bytes()].concat(),
    ];
    files
        .iter()
        .for_each(|file| assert_eq!(packets(file, &in_bytes()).unwrap(), PACKETS, "{file:?}"));
}

#[test]
fn every_packing_is_read_in_several_parts_and_with_padding() {
    fn packed<W: Write>(mut packer: W, bytes: &[u8], finish: impl FnOnce(W) -> Vec<u8>) -> Vec<u8> {
        packer.write_all(bytes).unwrap();
        finish(packer)
    }
    type Packer = fn(&[u8]) -> Vec<u8>;
    let packers: [Packer; 5] = [
        gzipped,
        |bytes| {
            ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
        },
        |bytes| {
            packed(
                lzma_rust2::XzWriter::new(Vec::new(), Default::default()).unwrap(),
                bytes,
                |xz| xz.finish().unwrap(),
            )
        },
        |bytes| {
            packed(
                bzip2::write::BzEncoder::new(Vec::new(), Default::default()),
                bytes,
                |bz| bz.finish().unwrap(),
            )
        },
        |bytes| {
            packed(
                lz4_flex::frame::FrameEncoder::new(Vec::new()),
                bytes,
                |lz| lz.finish().unwrap(),
            )
        },
    ];
    for (index, pack) in packers.into_iter().enumerate() {
        let (head, tail) = PLAIN.as_bytes().split_at(8);
        assert_eq!(
            packets([pack(head), pack(tail), vec![0; 512]].concat(), &in_bytes()),
            Ok(PACKETS.to_vec()),
            "{index}"
        );
        let whole = pack(PLAIN.repeat(100).as_bytes());
        (6..whole.len()).for_each(|cut| {
            assert!(
                packets(&whole[..cut], &in_bytes()).is_err(),
                "{index}, cut at {cut}"
            )
        });
    }
}

#[test]
fn delimiters_numbers_headings_and_clocks_change_nothing() {
    let tables = [
        "0,64\n0.25,1500\n1.5,12000\n",
        "0;64\n0,25;1500\n1,5;12.000\n",
        "0\t64\n0,25\t1 500\n1,5\t12\u{a0}000\n",
        "  0.00     64\n  0.25   1500\n  1.50  12000\n",
        "\"0\",\"64\"\n\"0.25\",\"1,500\"\n\"1.5\",\"12,000\"\n",
        "0e0, 6.4E+01\n2.5e-1, 1.5e3\n1.5, 1.2E4\n",
        "My trace, 2024\n\nTIME,SIZE,note\n# a comment\n0,64,\"a, \
         b\"\n,,\n0.25,1500,\n\n1.5,12000,c\n",
        "sep=;\ntime;size\n0;64\n0.25;1500\n1.5;12000\n",
        "Trace 1\n0 64\n0.25 1500\n1.5 12000\n",
        "0;64\n25e-2;1.500\n15e-1;12.000\n",
        "1.5 12000\n0 64\n0.25 1500\n",
        "1700000000.000000001 64\n1700000000.250000001 1500\n1700000001.500000001 12000\n",
        "2024-02-29T23:59:59.5Z,64\n2024-02-29T23:59:59.75Z,1500\n2024-03-01T01:00:01+01:00,12000\n",
        "2024-01-31 10:00:00;64\n2024-01-31 10:00:00,25;1500\n2024-01-31 10:00:01,5;12000\n",
        "\"No.\",\"Time\",\"Source\",\"Length\",\"Info\"\n\"1\",\"0.000000\",\"::1\",\"64\",\"a \
         \"\"b\"\", \
         c\"\n\"2\",\"0.250000\",\"::1\",\"1500\",\"\"\n\"3\",\"1.500000\",\"::1\",\"12000\",\"d\"\n",
        "frame.len\tframe.time\n64\tMar  1, 2024 10:00:00.000000000 CET\n1500\tMar  1, 2024 \
         10:00:00.250000000 CET\n12000\tMar  1, 2024 10:00:01.500000000 CET\n",
    ];
    tables
        .iter()
        .for_each(|table| assert_eq!(packets(table, &in_bytes()), Ok(PACKETS.to_vec()), "{table}"));
}

#[test]
fn columns_go_by_name_in_any_case_and_units_are_exact() {
    let mut layout = Layout::new(Decimal::new(1, -3), Decimal::ONE);
    layout.time_column = Some(Column::Name("at".into()));
    layout.value_column = Some(Column::Name("Bits".into()));
    assert_eq!(
        packets("BITS,kind,At\n5,I,4.35\n", &layout).unwrap(),
        [(0.004_35, 5.0)]
    );
    assert!(
        packets("size,time\n5,1\n", &layout)
            .unwrap_err()
            .to_string()
            .contains("no header names the column")
    );
}

#[test]
fn epoch_times_keep_their_nanoseconds() {
    for table in [
        "1700000000.123456789 1\n1700000000.123456790 1",
        "2024-01-01T00:00:00.999999999,1\n2024-01-01T00:00:01,1",
    ] {
        assert_eq!(packets(table, &in_bytes()).unwrap()[1].0, 1e-9);
    }
}

#[test]
fn a_bad_or_ambiguous_row_is_named_with_its_cause() {
    let tables = [
        (
            "0 64\n1 x\n2 64\n",
            "line 2: the size \"x\" is not a number",
        ),
        ("0 x\n1 64\n2 64\n", "line 1: the size"),
        ("0,64\n1,\n2,64\n", "line 2: has nothing in column 2"),
        ("0 64\n1 -5\n", "line 2: the size \"-5\" is negative"),
        ("0 64\n1 NaN\n", "line 2: the size"),
        ("0 64\n1 64\nmean 64\n", "line 3: the time"),
        ("0,64\n1,1,500\n2,64\n", "line 2: has 3 columns"),
        ("0;1,500\n1;2,500\n", "line 1: \"1,500\" may be 1.5 or 1500"),
        ("0 64\n1 1.500\n", "line 2: \"1.500\" may be 1.5 or 1500"),
        ("NaN 64\n1 64\n", "line 1: the time"),
        ("time,size\nsoon,64\n1,64\n", "line 2: the time"),
        ("0,64\n#VALUE!,64\n1,64\n", "line 2: the time"),
        (
            "0.5;64\n1,5;64\n",
            "line 2: \"1,5\" has \",\" as its decimal mark",
        ),
        (
            "01/02/2024 10:00:00,64\n02/02/2024 10:00:00,64\n",
            "the day or the month first",
        ),
        ("# nothing\n", "has no rows"),
    ];
    for (table, cause) in tables {
        let error = packets(table, &in_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{table}: {error}");
    }
    let packed = gzipped(PLAIN.repeat(1000).as_bytes());
    assert!(packets(&packed[..packed.len() - 20], &in_bytes()).is_err());
}

#[test]
fn rates_are_0_before_the_first_row_and_the_last_one_holds() {
    let trace = with_file("1 2\n3 5\n", |path| {
        Trace::rates(path, &Layout::new(Decimal::ONE, Decimal::ONE))
    })
    .unwrap();
    assert_eq!(
        [1.0, 3.0, 10.0].map(|time| Path::of(&trace.model, 0, 10.0).at(time)),
        [0.0, 4.0, 39.0]
    );
}

#[test]
fn mahimahi_repeats_with_its_last_stamp_and_is_told_from_a_rate_table() {
    let trace = with_file("1\n1\n4\n", Trace::mahimahi).unwrap();
    let stamps = [1.0, 1.0, 4.0, 5.0, 5.0, 8.0].map(|stamp| (stamp / 1000.0, 12_000.0));
    assert_eq!(
        (Path::of(&trace.model, 0, 0.0085).packets(), trace.mean_rate),
        (stamps.to_vec(), 9e6)
    );
    assert!(
        with_file(PLAIN, Trace::mahimahi)
            .unwrap_err()
            .to_string()
            .contains("format = \"rates\"")
    );
    let confused = with_file("1\n1\n4\n", |path| Trace::rates(path, &in_bytes()));
    assert!(
        confused
            .unwrap_err()
            .to_string()
            .contains("format = \"mahimahi\"")
    );
}
