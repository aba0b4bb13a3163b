// Draws what kit.plot_errors has sent. A built-in scheme keeps the colour that it has throughout the book.
document.currentScript.payload = (target, { dt, curves }, colours) => {
  const SPARE = ["#CC6699", "#7777DD", "#44AA99", "#999933", "#33BBEE"]; // They show on a light and on a dark page.
  const SYMBOLS = ["circle-open", "square-open", "diamond-open", "cross", "triangle-up", "star"];
  const escaped = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
  const sizes = curves.flatMap((curve) => curve.y).filter((y) => y > 0);
  const [low, high] = sizes.length ? [Math.min(...sizes), Math.max(...sizes)] : [1, 1];
  const traces = curves.flatMap(({ name, y, stderr }, place) => {
    const color = Object.hasOwn(colours, name) ? colours[name] : SPARE[place % SPARE.length];
    const lost = dt.filter((_, i) => y[i] === null);
    const curve = {
      name: escaped(name), x: dt, y, mode: "lines+markers",
      marker: { color, size: 8, symbol: SYMBOLS[place % SYMBOLS.length] },
      error_y: { array: stderr.map((size) => 1.96 * size), thickness: 1, width: 2 },
    };
    const crosses = {
      name: `${escaped(name)} diverged`, x: lost, y: lost.map(() => 2 * high), mode: "markers", hoverinfo: "x+name",
      marker: { color, symbol: "x" },
    };
    return lost.length ? [curve, crosses] : [curve];
  });
  const guide = { name: "slope 1", x: dt, y: dt.map((x) => (low / 2) * (x / Math.min(...dt))), mode: "lines", hoverinfo: "skip", line: { color: "gray", dash: "dot" } };

  function draw() {
    const ink = getComputedStyle(document.documentElement).getPropertyValue("--pst-color-text-base").trim();
    const axis = { type: "log", fixedrange: true, gridcolor: "rgba(128,128,128,0.25)", linecolor: ink, exponentformat: "power" };
    const layout = {
      font: { color: ink, size: 12 },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      margin: { l: 60, r: 12, t: 12, b: 44 },
      height: 440,
      dragmode: false,
      hoverlabel: { namelength: -1 },
      legend: { orientation: "h", y: -0.2, yanchor: "top" },
      xaxis: { ...axis, title: { text: "step Δt" }, tickvals: dt, tickformat: ".2r" },
      yaxis: { ...axis, title: { text: "|weak error|" }, dtick: high > 10 * low && high < 1e8 * low ? 1 : undefined },
    };
    if (target.isConnected) Plotly.react(target, [...traces, guide], layout, { displayModeBar: false, responsive: true });
  }

  target.textContent = "";
  target.role = "img";
  target.ariaLabel = `Weak error against the step, on logarithmic axes, for ${curves.map((curve) => curve.name).join("; ")}.`;
  new MutationObserver(draw).observe(document.documentElement, { attributeFilter: ["data-theme"] });
  draw();
};
