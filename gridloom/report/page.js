const data = JSON.parse(document.getElementById("data").textContent);

function themed(layout) {
  const axis = {
    gridcolor: "#e9edf1", zerolinecolor: "#aab4bf", automargin: true, exponentformat: "none",
    separatethousands: true, ticklabelstandoff: 4, title: { standoff: 8, font: { size: 12 } },
  };
  const theme = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44505d" },
    colorway: data.palette,
    margin: { l: 10, r: 10, t: 26, b: 10 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1, bgcolor: "#fff", bordercolor: "#aab4bf", font: { color: "#1c2733" } },
    xaxis: axis,
    yaxis: axis,
  };
  return { template: { layout: theme }, ...layout };
}

async function drawChart(element, { traces, layout, zooms }) {
  // On a touch screen a drag must scroll the page, until a tool is chosen.
  const dragmode = zooms && !TOUCH ? "zoom" : false;
  return Plotly.newPlot(element, traces, themed({ dragmode, ...layout }), {
    responsive: true,
    showTips: false,
    displaylogo: false,
    displayModeBar: zooms && (TOUCH || "hover"),
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "pan2d", "resetScale2d"]],
  });
}

async function drawPage() {
  const series = await Promise.all(data.series.map(unpack));
  const views = data.clocks.map((clock) => new View(new Clock(clock), data.stride));
  const drawings = [...document.querySelectorAll(".chart, .timeline")];
  const [charts, timelines] = [data.charts.values(), data.timelines.values()];
  for (const element of drawings) {
    if (element.matches(".chart")) {
      await drawChart(element, charts.next().value).catch((error) => {
        element.textContent = `This chart could not be drawn: ${error.message}`;
        console.error(error);
      });
    } else {
      const { clock, panels } = timelines.next().value;
      for (const line of panels.flatMap(({ lines }) => lines)) line.series = series[line.values];
      await new Timeline(element, panels, views[clock]).start();
    }
    await new Promise((resume) => setTimeout(resume)); // the top of the page shows meanwhile
  }
  let widthPx = innerWidth;
  addEventListener("resize", () => {
    if (widthPx === innerWidth) return; // a phone's address bar changes only the height
    widthPx = innerWidth;
    for (const view of views) view.show(view.from, view.to);
  });
  document.body.dataset.drawn = "true";
}

drawPage();
