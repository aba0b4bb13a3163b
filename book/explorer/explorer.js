// Draws the runs in `exploreData`, which the page's notebook publishes, for the setting that the controls hold.
"use strict";

(() => {
  const { runs, options, limits, styles } = exploreData;
  const part = (name) => document.getElementById(`explorer-${name}`);
  const form = part("controls");
  const distinct = (key) => [...new Set(runs.map((run) => run[key]))];

  const SYMBOLS = { o: "circle", s: "square-open", "^": "triangle-up", v: "triangle-down", D: "diamond", h: "hexagon", P: "cross", X: "x", "*": "star" };
  const GLYPHS = { o: "●", s: "□", "^": "▲", v: "▼", D: "◆", h: "⬢", P: "✚", X: "✖", "*": "★" };
  const isDark = () => document.documentElement.dataset.theme === "dark";
  // Blue and black are too dim on a dark page.
  const colour = (scheme) => {
    const own = styles[scheme].color;
    return (isDark() && { "#0072B2": "#6CB8F0", "#000000": "#FFFFFF" }[own]) || own;
  };
  const escaped = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
  const stepText = (dt) => `1/${Math.round(1 / dt).toLocaleString("en")}`;
  const numberText = (x) => (x === null ? "diverged" : x.toExponential(2).replaceAll("-", "−"));

  function addControls(name, legend, type, isOn) {
    const group = form.appendChild(document.createElement("fieldset"));
    group.appendChild(document.createElement("legend")).textContent = legend;
    const values = distinct(name);
    const start = values.some(isOn) ? values.filter(isOn) : values.slice(0, 1);
    for (const value of values) {
      const label = group.appendChild(document.createElement("label"));
      label.append(Object.assign(document.createElement("input"), { type, name, value, defaultChecked: start.includes(value) }));
      if (name === "scheme") {
        const key = label.appendChild(document.createElement("span"));
        Object.assign(key, { textContent: GLYPHS[styles[value].marker] ?? "●", ariaHidden: "true" }).dataset.scheme = value;
      }
      label.append(String(value));
    }
  }

  function currentView() {
    const chosen = new FormData(form);
    const [d, beta1, beta2] = ["d", "beta1", "beta2"].map((name) => Number(chosen.get(name)));
    const here = runs.filter((run) => run.d === d && run.beta1 === beta1 && run.beta2 === beta2);
    return { d, beta1, beta2, limit: limits[d], shown: here.filter((run) => chosen.getAll("scheme").includes(run.scheme)) };
  }

  // exp_tamed is a broad band under the rest, so that it and gbm_tamed both show where they coincide.
  function curve(run, x, y, notes) {
    const band = run.scheme === "exp_tamed";
    const color = colour(run.scheme);
    return {
      name: run.scheme,
      x,
      y: y.map((value) => (value === null ? null : Math.abs(value))),
      text: x.map((dt, i) => `Δt = ${stepText(dt)}<br>${notes[i]}`),
      hovertemplate: `<b>${escaped(run.scheme)}</b><br>%{text}<extra></extra>`,
      mode: "lines+markers",
      zorder: band ? 0 : run.scheme === "gbm_tamed" ? 2 : 1,
      line: { color: band ? `${color}66` : color, width: band ? 7 : 1.8 },
      marker: { color, symbol: SYMBOLS[styles[run.scheme].marker] ?? "circle", size: band ? 12 : 7, line: { width: band ? 1.5 : 0 } },
    };
  }

  function errorCurve(run) {
    const notes = run.error.map((error, i) => `error ${numberText(error)}<br>standard error ${numberText(run.stderr[i])}`);
    const bars = { array: run.stderr.map((stderr) => 1.96 * stderr), color: colour(run.scheme), thickness: 1, width: 2 };
    return { ...curve(run, run.dt, run.error, notes), error_y: bars };
  }

  const hasOrder = ({ order: [order, stderr] }) => order !== null && stderr < 0.25;

  function fitCurve(run) {
    const line = { color: isDark() ? "#EEEEEE" : "#1A1A1A", dash: "dash", width: 1 };
    return { meta: run.scheme, x: run.dt, y: run.fitted.map((y) => (y === null ? null : Math.abs(y))), mode: "lines", hoverinfo: "skip", connectgaps: true, zorder: 3, line };
  }

  function varianceCurve(run) {
    const notes = run.variance.map((v, i) => `variance ${numberText(v)}<br>${run.samples[i].toLocaleString("en")} samples`);
    return curve(run, run.dt, run.variance, notes);
  }

  function draw(target, title, curves, view, fits = []) {
    const ink = getComputedStyle(document.documentElement).getPropertyValue("--pst-color-text-base").trim();
    const axis = { type: "log", fixedrange: true, gridcolor: "rgba(128,128,128,0.25)", linecolor: ink, zeroline: false };
    const sizes = curves.flatMap((c) => c.y).filter((y) => y > 0).map(Math.log10);
    const [low, high] = sizes.length ? [Math.min(...sizes) - 0.6, Math.max(...sizes) + 0.7] : [-8, 0];
    const smallest = Math.min(view.limit, 1 / 512, ...curves.flatMap((c) => c.x));
    const [left, right] = [smallest / 1.6, Math.max(0.4, 1.6 * view.limit)];
    const ticks = [...Array(24).keys()].map((k) => 2 ** -k).filter((_, k) => k % (smallest < 1e-3 ? 4 : 2) === 0);
    const crosses = curves.map((c) => ({ c, x: c.x.filter((_, i) => c.y[i] === null) })).map(({ c, x }) => ({
      x,
      y: x.map(() => 10 ** (high - 0.025 * (high - low))),
      text: x.map(stepText),
      hovertemplate: `<b>${escaped(c.name)}</b><br>diverged at Δt = %{text}<extra></extra>`,
      mode: "markers",
      marker: { symbol: "x-thin", size: 7, line: { color: c.marker.color, width: 1.8 } },
    }));
    const foot = 10 ** (low + 0.1);
    const guide = { x: [right / 64, right / 2], y: [foot, 32 * foot], mode: "lines", hoverinfo: "skip", line: { color: "gray", dash: "dot", width: 1.2 } };
    const layout = {
      title: { text: title, font: { size: 15 }, y: 0.98 },
      font: { color: ink, size: 12 },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      margin: { l: 52, r: 12, t: 30, b: 44 },
      showlegend: false,
      dragmode: false,
      hovermode: "closest",
      xaxis: { ...axis, title: { text: "step Δt" }, range: [left, right].map(Math.log10), tickvals: ticks, ticktext: ticks.map((dt) => (dt < 1 ? stepText(dt) : "1")) },
      yaxis: { ...axis, range: [low, high], exponentformat: "power", dtick: Math.ceil((high - low) / 7) },
      shapes: [
        { type: "line", x0: view.limit, x1: view.limit, yref: "paper", y0: 0, y1: 1, line: { color: ink, dash: "dash", width: 1 } },
        { type: "rect", x0: view.limit, x1: right, yref: "paper", y0: 0, y1: 1, layer: "below", fillcolor: "rgba(128,128,128,0.12)", line: { width: 0 } },
      ],
    };
    target.ariaLabel = `${title} against the step, on logarithmic axes, for ${curves.map((c) => c.name).join(", ") || "no scheme"}. The numbers are in the table below.`;
    return Plotly.react(target, [...curves, ...crosses, ...fits, guide], layout, { displayModeBar: false, responsive: true });
  }

  function summary({ d, limit, shown }) {
    const listed = (items) => new Intl.ListFormat("en-GB").format(items);
    const undecided = shown.filter((run) => !hasOrder(run)).map((run) => run.scheme);
    const references = [...new Set(shown.map((run) => options[d][run.scheme].reference_steps))].map((n) => {
      const whose = shown.map((run) => run.scheme).filter((scheme) => options[d][scheme].reference_steps === n);
      return stepText(1 / n) + (whose.length < shown.length ? ` for ${listed(whose)}` : "");
    });
    const orders = shown.filter(hasOrder).map(({ scheme, order: [order, stderr] }) => `${order.toFixed(2)} ± ${Math.max(stderr, 0.01).toFixed(2)} for ${scheme}`);
    const short = shown.filter((run) => run.short).map((run) => run.scheme);
    return [
      `At d = ${d}, a scheme that leaves A explicit is stable up to a step of about ${stepText(limit)}.`,
      !shown.length && "Choose a scheme to see its curves.",
      shown.length && `The reference step is ${references.join(", and ")}.`,
      orders.length && `The dashed fits allow for it, and give an order of ${listed(orders)}.`,
      undecided.length && `These steps leave the order undecided for ${listed(undecided)}.`,
      short.length && `The budget ran out before the tolerance was met for ${listed(short)}.`,
    ].filter(Boolean).join(" ");
  }

  function table({ shown }) {
    const row = (tag, cells) => `<tr>${cells.map((cell) => Object.assign(document.createElement(tag), { textContent: cell }).outerHTML).join("")}</tr>`;
    const rows = shown.flatMap((run) =>
      run.dt.map((dt, i) => row("td", [run.scheme, stepText(dt), ...[run.error, run.stderr, run.variance].map((v) => numberText(v[i]))])),
    );
    return `<table class="table"><thead>${row("th", ["Scheme", "Δt", "Error", "Standard error", "Variance, Δt to Δt/2"])}</thead><tbody>${rows.join("")}</tbody></table>`;
  }

  function call({ d, beta1, beta2, shown }) {
    const line = ({ scheme }) => {
      const { steps, ...rest } = options[d][scheme];
      const others = Object.entries(rest).map(([name, value]) => `${name}=${value}`);
      return `    sdelib.weak_error(sde, phi, ${JSON.stringify(scheme)},\n        steps=[4 * 2**k for k in range(${steps.length})],\n        ${others.join(", ")}),`;
    };
    const lines = ["import sdelib", "", `sde, phi = sdelib.cubic_sde(d=${d}, beta1=${beta1}, beta2=${beta2}), lambda x: x @ x`];
    if (shown.length) {
      lines.push("curves = [", ...shown.map(line), "]", "sdelib.plot_weak_errors(curves)");
      lines.push("variances = [[level.variance for level in c.levels] for c in curves]");
    }
    return lines.join("\n");
  }

  function update() {
    const view = currentView();
    form.querySelectorAll("[data-scheme]").forEach((key) => (key.style.color = colour(key.dataset.scheme)));
    part("summary").textContent = summary(view);
    part("table").innerHTML = table(view);
    part("call").textContent = call(view);
    draw(part("error"), "Size of the weak error", view.shown.map(errorCurve), view, view.shown.filter(hasOrder).map(fitCurve));
    draw(part("variance"), "Level variance", view.shown.map(varianceCurve), view);
  }

  addControls("d", "Dimension d", "radio", (d) => d === 4);
  addControls("beta1", "Linear noise β₁", "radio", (beta1) => beta1 === 0.1);
  addControls("beta2", "Nonlinear noise β₂", "radio", (beta2) => beta2 === 0);
  addControls("scheme", "Schemes", "checkbox", (scheme) => scheme !== "tamed_euler");
  // The address holds the setting, so that Back, a reload and a copied link all return to it.
  function restore() {
    const kept = new URLSearchParams(location.search);
    form.reset();
    for (const input of kept.has("d") ? form.querySelectorAll("input") : []) {
      const chosen = kept.getAll(input.name).includes(input.value);
      if (chosen || input.type === "checkbox") input.checked = chosen;
    }
    update();
  }

  form.addEventListener("change", () => {
    update();
    history.replaceState(null, "", `?${new URLSearchParams(new FormData(form))}${location.hash}`);
  });
  for (const event of ["pageshow", "popstate"]) addEventListener(event, restore);
  new MutationObserver(update).observe(document.documentElement, { attributeFilter: ["data-theme"] });
  restore();
})();
