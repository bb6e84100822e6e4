use chrono::{DurationRound, TimeDelta};

use super::*;

/// Whether they are open at `moment`, and their next change.
fn at(between: &str, moment: &str) -> (bool, String) {
    let (hours, moment) = (Hours::parse(between, "europe/berlin").unwrap(), moment.parse().unwrap());
    (hours.include(moment), hours.next_change(moment).format("%d %H:%M").to_string())
}

#[test]
fn hours_include_their_start_and_may_run_over_midnight() {
    assert_eq!(at("9-20", "2030-01-10T07:59:59Z"), (false, "10 08:00".into()));
    assert_eq!(at("09:00 – 20:00", "2030-01-10T08:00:00Z"), (true, "10 19:00".into()));
    assert_eq!(at("09:00-20:00", "2030-01-10T19:00:00Z"), (false, "11 08:00".into()));
    assert_eq!(at("22:00-06:00", "2030-01-10T23:30:00Z"), (true, "11 05:00".into()));
    assert_eq!(at("18:00-24:00", "2030-01-10T22:30:00Z"), (true, "10 23:00".into()));
}

#[test]
fn they_take_days_and_breaks() {
    // 11 January 2030 is a Friday.
    let office = "Mon-Fri 09:00-12:00,14:00-18:00";
    assert_eq!(at(office, "2030-01-11T11:00:00Z"), (false, "11 13:00".into()));
    assert_eq!(at(office, "2030-01-11T17:00:00Z"), (false, "14 08:00".into()));
    assert_eq!(at("Mon-Fri 9-18, Sat 10-13", "2030-01-11T17:00:00Z"), (false, "12 09:00".into()));
    assert_eq!(at("Fri 22:00-06:00", "2030-01-11T01:00:00Z"), (false, "11 21:00".into()));
    assert_eq!(at("Sun 22:00-06:00", "2030-01-14T01:00:00Z"), (true, "14 05:00".into()));
    assert_eq!(at("Fri-Mon", "2030-01-11T01:00:00Z"), (true, "14 23:00".into()));
    assert_eq!(at("9-12,11-15,15-16", "2030-01-11T09:00:00Z"), (true, "11 15:00".into()));
}

#[test]
fn they_follow_the_clocks_when_these_change() {
    // On 31 March 2030 Berlin skips from 02:00 to 03:00, and on 27 October it has that hour twice.
    assert_eq!(at("09:00-20:00", "2030-03-30T19:00:00Z"), (false, "31 07:00".into()));
    assert_eq!(at("02:30-05:00", "2030-03-31T00:00:00Z"), (false, "31 01:00".into()));
    assert_eq!(at("02:10-02:50", "2030-03-31T00:00:00Z"), (false, "01 00:10".into()));
    assert_eq!(at("Sun 02:10-02:50", "2030-03-24T12:00:00Z"), (false, "07 00:10".into()));
    assert_eq!(at("22:00-06:00", "2030-10-26T21:00:00Z"), (true, "27 05:00".into()));
}

#[test]
fn the_next_change_is_the_first_minute_that_differs() {
    let minute = TimeDelta::minutes(1);
    for (zone, start) in [
        ("Europe/Berlin", "2030-03-25T00:00:07Z"),
        ("Europe/Berlin", "2030-10-21T00:00:07Z"),
        ("America/Santiago", "2030-04-01T00:00:07Z"),
        ("Australia/Lord_Howe", "2030-10-01T00:00:07Z"),
    ] {
        for between in ["Sat-Sun 02:10-02:50,23:30-00:15", "Sun 01:00-02:30", "Mon-Sat", "02:15-01:45"] {
            let hours = Hours::parse(between, zone).unwrap();
            let mut moment: DateTime<Utc> = start.parse().unwrap();
            for _ in 0..16 {
                let mut walked = moment.duration_trunc(minute).unwrap() + minute;
                while hours.include(walked) == hours.include(moment) {
                    walked += minute;
                }
                assert_eq!(hours.next_change(moment), walked, "{between} in {zone} after {moment}");
                moment = walked;
            }
        }
    }
}

#[test]
fn they_are_written_in_one_way_that_is_read_again() {
    for (written, stored) in [
        ("9-20", "09:00-20:00"),
        ("mon-sun 0-24", "00:00-24:00"),
        (" monday – FRI  9-12, 14.30-18 ", "Mon-Fri 09:00-12:00,14:30-18:00"),
        ("Mo, We, Fr: 22-6;Sat 10-13", "Mon,Wed,Fri 22:00-06:00; Sat 10:00-13:00"),
        ("Sun-Thu", "Mon-Thu,Sun 00:00-24:00"),
        ("9-10; Sat 12-13", "Mon-Sun 09:00-10:00; Sat 12:00-13:00"),
    ] {
        let hours = Hours::parse(written, "UTC").unwrap();
        assert_eq!(hours.between(), stored);
        assert_eq!(Hours::parse(stored, "UTC").unwrap(), hours);
    }
}

#[test]
fn mistakes_are_named() {
    let (long, long_once_stored) = ("7-8,".repeat(60), "7-8,".repeat(20));
    let times = ["", "9", "9-9", "9-25", "9:60-20", "9:5-20", "9am-5pm", &long, &long_once_stored];
    let days = ["Mon-Fry 9-17", "9-17 Mon-Fri", "Mon-Fri 9-12; 14-18", "Mon 9-12, Sat", "M 9-17", "é-ü"];
    for between in times.into_iter().chain(days) {
        assert_eq!(Hours::parse(between, "UTC").unwrap_err().0, "between", "{between}");
    }
    assert!(Hours::parse("9-5", "UTC").unwrap_err().1.contains("09:00-17:00"));
    assert!(Hours::parse("9-20", "Europe/Berln").unwrap_err().1.contains("`Europe/Berlin`?"));
}
