"use strict";

const HOUR_S = 3600;
const DAY_S = 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");

// Time axes count steps, so that a clock change neither folds nor tears a line. This labels them.
class Clock {
  constructor(description) {
    Object.assign(this, description);
  }

  offsetS(step) {
    return (this.offsets.findLast(([first]) => first <= step) ?? this.offsets[0])[1];
  }

  // What the site's clock reads, as seconds since 1970 on that clock.
  wallS(step) {
    return this.start_s + step * this.step_s + this.offsetS(step);
  }

  // The steps at which the clock reads this: none or two when it changes.
  stepsAt(wallS) {
    const offsets = [...new Set(this.offsets.map(([, offsetS]) => offsetS))];
    return offsets
      .map((offsetS) => (wallS - offsetS - this.start_s) / this.step_s)
      .filter((step) => Math.abs(this.wallS(step) - wallS) < 0.5);
  }

  midnightBefore(step) {
    const wallS = this.wallS(step);
    const [midnight] = this.stepsAt(Math.floor(wallS / DAY_S) * DAY_S);
    return Math.round(midnight ?? step - (wallS % DAY_S) / this.step_s);
  }

  words(step) {
    const date = new Date(Math.round(this.wallS(step)) * 1000);
    const [year, month] = [date.getUTCFullYear(), MONTHS[date.getUTCMonth()]];
    const time = date.toISOString().slice(11, this.step_s % 60 ? 19 : 16);
    return { year, month, time, day: `${date.getUTCDate()} ${month}`, weekday: WEEKDAYS[date.getUTCDay()] };
  }

  label(step) {
    const { day, year, time } = this.words(step);
    return `${day} ${year} ${time}`;
  }

  exactLabel(step) {
    const offsetS = this.offsetS(step);
    const offset = new Date(Math.abs(offsetS) * 1000).toISOString().slice(11, 16);
    return `${this.words(step).weekday} ${this.label(step)} UTC${offsetS < 0 ? "−" : "+"}${offset}`;
  }

  ticks(from, to, most) {
    const leastS = Math.max(((to - from) * this.step_s) / most, this.step_s);
    const everyS = [1, 10, 60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200]
      .concat([1, 2, 7, 14].map((days) => days * DAY_S))
      .find((each) => each >= leastS);
    const [firstS, lastS] = [this.wallS(from) - HOUR_S, this.wallS(to) + HOUR_S];
    const walls = [];
    if (everyS) {
      const mondayS = 4 * DAY_S;
      const startS = Math.floor((firstS - mondayS) / everyS) * everyS + mondayS;
      for (let wallS = startS; wallS <= lastS; wallS += everyS) walls.push(wallS);
    } else {
      const months = leastS / (30.5 * DAY_S);
      const every = [1, 2, 3, 6].find((each) => each >= months) ?? 12 * Math.ceil(months / 12);
      const year = new Date(firstS * 1000).getUTCFullYear();
      for (let month = 0; Date.UTC(year, month) <= lastS * 1000; month += every) {
        walls.push(Date.UTC(year, month) / 1000);
      }
    }
    const tickvals = walls.flatMap((wallS) => this.stepsAt(wallS)).filter((at) => at >= from && at <= to);
    const ticktext = tickvals.map((step) => {
      const { year, month, day, time } = this.words(step);
      if (!everyS) return month === "Jan" ? String(year) : month;
      return /[1-9]/.test(time) ? time : day;
    });
    return { tickvals, ticktext };
  }
}

function duration(seconds) {
  const units = [[DAY_S, "day"], [HOUR_S, "hour"], [60, "minute"], [1, "second"]];
  const [size, unit] = units.find(([each]) => seconds % each === 0);
  return `${seconds / size} ${unit}${seconds === size ? "" : "s"}`;
}
