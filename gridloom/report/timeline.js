const GAP = 0xffff;
const MARGIN = { l: 48, r: 16, t: 6, b: 24 };
const TOUCH = matchMedia("(pointer: coarse)").matches;

// The reverse of `_packed` in timeline.py.
async function unpack({ exponent, base, parts }) {
  const [mean, low = mean, high = mean] = await Promise.all(
    parts.map(async (text) => {
      const deflated = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
      const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
      const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
      const values = new Float64Array(bytes.length / 2);
      for (let at = 0, level = 0; at < values.length; at++) {
        level = (level + bytes[at] + 256 * bytes[values.length + at]) & 0xffff;
        values[at] = level === GAP ? NaN : (base + level) / 10 ** -exponent;
      }
      return values;
    }),
  );
  return { mean, low, high, decimals: Math.min(Math.max(-exponent, 0), 4) };
}

// The mean, least and most of some stored values, or nulls if none is known.
function envelope(series, first, stop) {
  let [sum, count, low, high] = [0, 0, Infinity, -Infinity];
  for (let at = first; at < Math.min(stop, series.mean.length); at++) {
    if (Number.isNaN(series.mean[at])) continue;
    sum += series.mean[at];
    count += 1;
    low = Math.min(low, series.low[at]);
    high = Math.max(high, series.high[at]);
  }
  return count ? { mean: sum / count, low, high } : { mean: null, low: null, high: null };
}

// The period that is in view, which all timelines of one run share.
class View {
  constructor(clock, stride) {
    Object.assign(this, { clock, stride, timelines: [], from: 0, to: clock.steps });
  }

  show(from, to) {
    const steps = Math.min(Math.max(Math.round(to - from), 1), this.clock.steps);
    this.from = Math.min(Math.max(Math.round(from), 0), this.clock.steps - steps);
    this.to = this.from + steps;
    return Promise.all(this.timelines.map((timeline) => timeline.draw()));
  }

  press({ days, pan, scale, step }) {
    const { clock, from, to } = this;
    const [middle, steps] = [(from + to) / 2, to - from];
    if (pan) return this.show(from + pan * steps, to + pan * steps);
    if (scale) {
      const wanted = Math.max(Math.floor(steps * scale), 1);
      return this.show(middle - wanted / 2, middle + wanted / 2);
    }
    if (days === "Infinity") return this.show(0, clock.steps);
    const daySteps = DAY_S / clock.step_s;
    const within = step ? Number(step) : Math.max(middle - ((days - 1) * daySteps) / 2, 0);
    const first = clock.midnightBefore(Math.floor(within));
    return this.show(first, clock.midnightBefore(first + (Number(days ?? 1) + 0.5) * daySteps));
  }

  // How many steps one point stands for: a round duration, and no more points than can be seen.
  bucketSteps(widthPx) {
    const steps = this.to - this.from;
    if (steps / this.stride <= Math.max(widthPx, 700)) return this.stride;
    const least = steps / (widthPx / 2);
    const round = [60, 300, 900, HOUR_S, 3 * HOUR_S, DAY_S, 2 * DAY_S, 7 * DAY_S, 14 * DAY_S]
      .map((seconds) => seconds / this.clock.step_s)
      .find((each) => each >= least && each % this.stride === 0);
    return round ?? this.stride * Math.ceil(least / this.stride);
  }
}

class Timeline {
  constructor(element, panels, view) {
    Object.assign(this, { element, view });
    view.timelines.push(this);
    for (const button of element.querySelectorAll(".toolbar button")) {
      button.onclick = () => view.press(button.dataset);
    }
    this.panels = [...element.querySelectorAll(".panel")].map((node, at) => {
      const buttons = node.querySelectorAll(".legend button");
      const lines = panels[at].lines.map((line, row) => ({ ...line, button: buttons[row] }));
      for (const { button } of lines) {
        button.onclick = () => {
          button.setAttribute("aria-pressed", !isShown({ button }));
          this.draw();
        };
      }
      const [plot, cursor] = node.querySelector(".frame").children;
      plot.onpointermove = plot.onpointerdown = (event) => this.point(event.clientX);
      plot.onpointerleave = (event) => event.pointerType === "mouse" && this.point(NaN);
      return { ...panels[at], lines, plot, cursor };
    });
  }

  async start() {
    await this.draw();
    const { view } = this;
    for (const { plot } of this.panels) {
      plot.on("plotly_doubleclick", () => view.show(0, view.clock.steps));
      plot.on("plotly_relayout", (change) => {
        if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
        view.show(...plot.layout.xaxis.range);
      });
    }
  }

  get widthPx() {
    return Math.max(this.panels[0].plot.clientWidth - MARGIN.l - MARGIN.r, 100);
  }

  draw() {
    const { clock, from, to } = this.view;
    this.bucket = this.view.bucketSteps(this.widthPx);
    this.element.querySelector(".resolution").textContent =
      this.bucket === 1
        ? "Every step is drawn."
        : `Lines are means over ${duration(this.bucket * clock.step_s)}, and bands reach the least and the most.`;
    this.point(NaN);
    const ticks = clock.ticks(from, to, this.widthPx / 62);
    return Promise.all(
      this.panels.map((panel) => {
        const shown = panel.lines.filter(isShown);
        const drawn = shown.map((line) => this.traces(line, shown.length > 2 ? "22" : "33"));
        const layout = themed({
          width: panel.plot.clientWidth,
          height: panel.height_px,
          margin: MARGIN,
          showlegend: false,
          hovermode: false,
          dragmode: TOUCH ? false : "zoom",
          xaxis: { type: "linear", range: [from, to], ...ticks, tickangle: 0, zeroline: false, automargin: false },
          yaxis: { fixedrange: true, automargin: false, nticks: 8, exponentformat: "SI", minexponent: 4 },
        });
        const limits = panel.limits.map((y) => ({
          x: [from, to], y: [y, y], mode: "lines", line: { color: "#d55e00", width: 1, dash: "dash" },
        }));
        const traces = [...drawn.flatMap(({ band }) => band), ...drawn.map(({ mean }) => mean), ...limits];
        return Plotly.react(panel.plot, traces, layout, { displayModeBar: false, doubleClick: false, showTips: false });
      }),
    );
  }

  bucketAt(line, start) {
    const { stride } = this.view;
    return envelope(line.series, start / stride, (start + this.bucket) / stride);
  }

  traces(line, bandAlpha) {
    const { bucket, view: { from, to, clock } } = this;
    const isState = line.at_end && bucket === 1;
    const [x, points] = [[], []];
    for (let start = Math.max(from - (from % bucket) - isState, 0); start < to; start += bucket) {
      const point = this.bucketAt(line, start);
      // Both ends of each step, so that one between two gaps still shows.
      for (const at of isState ? [start + 1] : [start, Math.min(start + bucket, clock.steps)]) {
        x.push(at);
        points.push(point);
      }
    }
    const mean = {
      x,
      y: points.map((point) => point.mean),
      mode: x.length > 1 ? "lines" : "markers",
      marker: { color: line.colour },
      line: { color: line.colour, width: 1.4, dash: line.dashed ? "3px,3px" : "solid" },
    };
    if (bucket === 1 || !line.banded) return { mean, band: [] };
    // One closed outline for each stretch without a gap.
    const band = { x: [], y: [], mode: "none", fill: "toself", fillcolor: line.colour + bandAlpha };
    for (let first = 0, stop = 0; stop <= x.length; stop++) {
      if (stop < x.length && points[stop].mean !== null) continue;
      const [xs, stretch] = [x.slice(first, stop), points.slice(first, stop)];
      band.x.push(...xs, ...[...xs].reverse(), null);
      band.y.push(...stretch.map(({ high }) => high), ...stretch.map(({ low }) => low).reverse(), null);
      first = stop + 1;
    }
    return { mean, band: [band] };
  }

  // Show the values under the pointer in the legends, or the period if it is outside.
  point(clientX) {
    const { clock, from, to } = this.view;
    const leftPx = clientX - this.panels[0].plot.getBoundingClientRect().left;
    const step = Math.floor(from + ((leftPx - MARGIN.l) / this.widthPx) * (to - from));
    const inside = step >= from && step < to;
    const start = step - (step % this.bucket);
    const mean = this.bucket > 1 ? `Mean over ${duration(this.bucket * clock.step_s)} from ` : "";
    this.element.querySelector("output").textContent = inside
      ? mean + (mean ? clock.label(start) : clock.exactLabel(start))
      : `${clock.label(from)} to ${clock.label(to)}`;
    for (const { cursor, lines } of this.panels) {
      cursor.hidden = !inside;
      if (inside) cursor.style.left = `${leftPx}px`;
      for (const line of lines) {
        const value = inside ? this.bucketAt(line, start).mean : null;
        const format = { maximumFractionDigits: line.series.decimals };
        line.button.querySelector("b").textContent = value?.toLocaleString("en", format) ?? "";
      }
    }
  }
}

function isShown({ button }) {
  return button.getAttribute("aria-pressed") === "true";
}
