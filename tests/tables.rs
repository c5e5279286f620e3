//! Tables and life data from CSV files and workbooks, and results as workbooks.

use calamine::{Data, Reader, Xlsx};
use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};

use crate::support::{Folder, point};

const PLANT: &str = "use std.reliability; unit h;
    let list = table(\"list\", key: \"tag\");
    instance item[row in list] = Component(life: exponential(mean: row[\"Mean life\"]), repair: exponential(mean: row.mttr));
    measure down[row in list] = steady(probability(not item[row].up));
    measure any_down = steady(probability(not all(row in list, item[row].up)));";

fn sheet(folder: &Folder, file: &str, name: &str) -> Vec<Vec<Data>> {
    let mut book: Xlsx<_> = calamine::open_workbook(folder.path().join(file)).unwrap();
    assert!(book.worksheet_formula(name).unwrap().used_cells().next().is_none());
    book.worksheet_range(name).unwrap().rows().map(<[Data]>::to_vec).collect()
}

#[test]
fn a_table_gives_the_same_from_any_kind_of_file() {
    let mut book = Workbook::new();
    let cells = book.add_worksheet().write(0, 0, "Equipment list").unwrap();
    cells.write_row(2, 0, ["tag", "Mean life", "mttr"]).unwrap().write_column(3, 0, ["P 1=a", "K-2.b"]).unwrap();
    cells.write_column(3, 1, [990.0, 97.5]).unwrap().write(3, 2, 10).unwrap().write(4, 2, "150 min").unwrap();
    let files = [
        b"tag,Mean life,mttr\nP 1=a,990,10\nK-2.b,97.5,150 min\n".to_vec(),
        b"\xef\xbb\xbftag;Mean life;mttr\r\n\r\nP 1=a;990;10\r\nK-2.b;97,5;2:30:00\r\n".to_vec(),
        book.save_to_buffer().unwrap(),
    ];
    for file in files {
        let folder = Folder::with(PLANT);
        let json = folder.write("list", file).spn("run model.spn --format json").json();
        assert!(
            (point(&json, "down[\"P 1=a\"]", 0).0 - 0.01).abs() < 1e-9
                && (point(&json, "down[\"K-2.b\"]", 0).0 - 0.025).abs() < 1e-9
        );
        folder.spn("test model.spn --update").exits(0);
        folder.spn("test model.spn").exits(0);
    }
}

#[test]
fn a_workbooks_numbers_keep_their_values_beside_text_with_decimal_commas() {
    let mut book = Workbook::new();
    let cells = book.add_worksheet().write_row(0, 0, ["tag", "Mean life", "mttr"]).unwrap();
    cells.write_row(1, 0, ["A", "1.499", "1,5"]).unwrap();
    cells.write(2, 0, "B").unwrap().write_row(2, 1, [7.875, 1.125]).unwrap();
    let json =
        Folder::with(PLANT).write("list", book.save_to_buffer().unwrap()).spn("run model.spn --format json").json();
    for (item, down) in [("A", 1.5 / 1500.5), ("B", 0.125)] {
        assert!((point(&json, &format!("down[\"{item}\"]"), 0).0 - down).abs() < 1e-9, "{item}");
    }
}

#[test]
fn a_faulty_table_is_named_with_its_row() {
    for (rows, message) in
        [("A,100,\n", "row 2 (`A`) has nothing under `mttr`"), ("A,100,1\nA,200,1\n", "`A`"), ("A,100,soon\n", "soon")]
    {
        Folder::with(PLANT)
            .write("list", format!("tag,Mean life,mttr\n{rows}"))
            .spn("check model.spn")
            .exits(1)
            .says(message);
    }
    let mut book = Workbook::new();
    let cells = book.add_worksheet().write_row(0, 0, ["tag", "Mean life", "mttr"]).unwrap();
    cells.write_row(1, 0, ["A", "30.000", "2"]).unwrap();
    Folder::with(PLANT).write("list", book.save_to_buffer().unwrap()).spn("check model.spn").exits(1).says("thousands");
    Folder::with(PLANT).write("list", b"PK\x03\x04 cut short").spn("check model.spn").exits(1).says("list");
}

#[test]
fn results_are_written_as_workbooks_in_which_text_stays_text() {
    let folder = Folder::with(
        "param x = 1.0; place P = 1; transition T: P -> none after exponential(rate: x);\n/// =1+1\nmeasure m = time_to(#P == 0);",
    );
    folder.spn("run model.spn --set x=4 -o r.xlsx").exits(0);
    let row = &sheet(&folder, "r.xlsx", "Results")[1];
    assert_eq!(
        [&row[0], &row[2], &row[5]],
        [&Data::String("m".into()), &Data::Float(0.25), &Data::String("=1+1".into())]
    );
    folder.spn("sweep model.spn --vary x=1,2 -o s.xlsx").exits(0);
    folder.spn("sweep model.spn --vary x=1,2,4 -o s.xlsx").exits(0).says("2 of 3 points");
    assert_eq!(sheet(&folder, "s.xlsx", "Sweep")[3][3], Data::Float(0.25));
    folder.spn("sweep model.spn --vary x=1,2 -o r.xlsx").exits(2).says("which no sweep writes");
    folder.spn("optimize model.spn --vary x=1,2,4 --minimize m -o o.xlsx").exits(0);
    assert_eq!(sheet(&folder, "o.xlsx", "Optimum")[1][2], Data::Float(4.0));
}

/// Holds the Weibull fit of a file to the maximum of a `likelihood`, which is given the logarithm of the survival function.
#[track_caller]
fn assert_likeliest(file: impl AsRef<[u8]>, flags: &str, likelihood: impl Fn(&dyn Fn(f64) -> f64) -> f64) {
    let json = Folder::with("").write("lives", file).spn(&format!("fit --data lives {flags} --format json")).json();
    let fit = json["fits"].as_array().unwrap().iter().find(|fit| fit["family"] == "weibull").unwrap();
    let [shape, scale] = [0, 1].map(|index| fit["parameters"][index]["value"].as_f64().unwrap());
    let at = |a: f64, b: f64| likelihood(&|age| -(age / (b * scale)).powf(a * shape));
    assert!((at(1.0, 1.0) - fit["log_likelihood"].as_f64().unwrap()).abs() < 1e-5, "{} against {fit}", at(1.0, 1.0));
    for (a, b) in [(1.002, 1.0), (0.998, 1.0), (1.0, 1.002), (1.0, 0.998)] {
        assert!(at(a, b) < at(1.0, 1.0), "{fit}");
    }
}

fn log_density(survival: &dyn Fn(f64) -> f64, age: f64) -> f64 {
    survival(age) + ((survival(age - 1e-4) - survival(age + 1e-4)) / 2e-4).ln()
}

#[test]
fn each_kind_of_life_data_has_its_own_likelihood() {
    let grouped = "age,failed,qty,tag\n10,1,3,A\n25,1,5,A\n7,1,9,B\n40,1,2,A\n50,0,12,A\n";
    assert_likeliest(grouped, "--time age --failed failed --count qty --where 'row.tag == \"A\"'", |s| {
        3.0 * log_density(s, 10.0) + 5.0 * log_density(s, 25.0) + 2.0 * log_density(s, 40.0) + 12.0 * s(50.0)
    });
    assert_likeliest(
        "age,failed,entry\n12,1,5\n20,1,0\n31,1,18\n35,0,30\n26,1,2\n",
        "--time age --failed failed --entered entry",
        |s| {
            [12.0, 20.0, 31.0, 26.0].map(|age| log_density(s, age)).iter().sum::<f64>() + s(35.0)
                - s(5.0)
                - s(18.0)
                - s(30.0)
                - s(2.0)
        },
    );
    assert_likeliest("good,found,qty\n0,6,2\n6,12,7\n12,24,9\n24,,4\n", "--from good --to found --count qty", |s| {
        let within = |from: f64, to: f64| (s(from).exp() - s(to).exp()).ln();
        2.0 * within(0.0, 6.0) + 7.0 * within(6.0, 12.0) + 9.0 * within(12.0, 24.0) + 4.0 * s(24.0)
    });
}

#[test]
fn lives_come_from_dates_unless_day_and_month_can_be_swapped() {
    let days = |s: &dyn Fn(f64) -> f64| [29.0, 61.0, 120.0].map(|age| log_density(s, age)).iter().sum::<f64>();
    let dates = "in,out\n01/02/2024,01/03/2024\n02/03/2024,02/05/2024\n03/01/2023,03/05/2023\n";
    Folder::with("").write("lives", dates).spn("fit --data lives --start in --end out").exits(1).says("dmy");
    assert_likeliest(dates, "--start in --end out --dates dmy", days);
    let (mut book, format) = (Workbook::new(), Format::new().set_num_format("dd/mm/yyyy"));
    let cells = book.add_worksheet().write_row(0, 0, ["in", "out"]).unwrap();
    for (index, date) in
        ["2024-02-01", "2024-03-01", "2024-03-02", "2024-05-02", "2023-01-03", "2023-05-03"].iter().enumerate()
    {
        cells
            .write_with_format(
                1 + index as u32 / 2,
                index as u16 % 2,
                ExcelDateTime::parse_from_str(date).unwrap(),
                &format,
            )
            .unwrap();
    }
    assert_likeliest(book.save_to_buffer().unwrap(), "--start in --end out", days);
}
