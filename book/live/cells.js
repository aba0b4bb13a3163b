// Gives each live cell a text area and its buttons. It loads nothing until one of them runs.
(() => {
  "use strict";
  const { scripts, setup, tasks, colours } = JSON.parse(document.getElementById("live").textContent);
  const add = (parent, tag, properties) => parent.appendChild(Object.assign(document.createElement(tag), properties));
  const OUTCOMES = { done: "Done.", error: "It raised an error.", passed: "Passed. ", failed: "Not yet. " };
  const loading = new Map();
  let worker, running; // There is one Python, and it runs one cell at a time.

  // A script that fails is asked for again by the next run.
  function load(src) {
    const attempt = (resolve, reject) => {
      const script = add(document.head, "script", { src, onload: () => resolve(script.payload) });
      script.onerror = () => {
        loading.delete(src);
        reject(new Error(`${src} could not be loaded`));
      };
    };
    if (!loading.has(src)) loading.set(src, new Promise(attempt));
    return loading.get(src);
  }

  function finish(message, outcome = "") {
    running.cell.report(message, outcome);
    running = undefined;
  }

  // Python cannot be interrupted from outside, so it is ended, and the next run starts another.
  function stop(message = "Stopped.", outcome = "") {
    worker?.terminate();
    worker = undefined;
    if (running) finish(message, outcome);
  }

  const fail = (cause) => stop(`Python failed: ${cause.replace(/\.$/, "")}. Run starts it again.`, "error");

  function receive({ target, data: { kind, text, last } }) {
    if (target !== worker || !running) return;
    const { cell } = running;
    if (kind === "broken") fail(text);
    else if (kind === "started") cell.report("Running…", "busy");
    else if (kind === "plot") plot(add(cell.output, "div", { className: "live-plot" }), text);
    else if (!last || kind === "error") cell.print(kind, text);
    if (last) finish(OUTCOMES[kind] + (kind === "error" ? "" : text), kind);
  }

  async function plot(target, text) {
    target.textContent = "Loading the plot…";
    window.PlotlyConfig = { MathJaxConfig: "local" };
    try {
      const [draw] = await Promise.all(["live/plot.js", "plotly.min.js"].map(load));
      draw(target, JSON.parse(text), colours);
    } catch (error) {
      target.textContent = `No plot: ${error.message}.`;
    }
  }

  async function run(cell, task) {
    if (running) stop();
    const mine = (running = { cell });
    const message = { setup, code: cell.editor.value, task };
    cell.show(true);
    cell.report("Running…", "busy");
    try {
      if (!worker) {
        let loaded = 0;
        const count = (part) => {
          if (running === mine) cell.report("Loading Python…", "busy", loaded++ / scripts.length);
          return part;
        };
        count();
        const parts = await Promise.all(scripts.map((src) => load(src).then(count)));
        if (running !== mine) return;
        cell.report("Starting Python…", "busy");
        message.files = JSON.parse(parts.join(""));
        worker = new Worker(message.files["worker.js"], { type: "module" });
        worker.onmessage = receive;
        worker.onerror = (event) => event.target === worker && fail(event.message || "its worker did not start");
      }
      worker.postMessage(message);
    } catch (error) {
      if (running === mine) fail(error.message);
    }
  }

  class Cell {
    constructor(id, task, number) {
      this.root = document.querySelector(`.tag_live-${id}`);
      this.key = `sdelib ${location.pathname} ${id}`;
      const input = this.root.querySelector(".cell_input");
      this.original = input.querySelector("pre").textContent.trimEnd();
      input.replaceChildren();
      this.editor = add(input, "textarea", { ariaLabel: `Python code ${number}`, wrap: "off", spellcheck: false });
      for (const name of ["autocapitalize", "autocomplete", "autocorrect"]) this.editor.setAttribute(name, "off");
      const bar = add(input, "div", { className: "live-bar", role: "group", ariaLabel: `Code ${number}` });
      const button = (textContent, onclick) => add(bar, "button", { type: "button", textContent, onclick });
      button("Run", () => run(this)).title = "Ctrl+Enter";
      if (task) button("Check", () => run(this, task));
      this.stopper = button("Stop", () => running?.cell === this && stop());
      this.resetter = button("Reset", () => this.reset());
      this.progress = add(bar, "progress", { ariaLabel: "Progress" });
      this.status = add(bar, "span", { role: "status" });
      this.output = add(this.root, "div", { className: "live-output" });
      this.editor.oninput = () => this.edited();
      this.editor.onkeydown = (event) => {
        if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
        event.preventDefault();
        run(this);
      };
      let kept;
      try {
        kept = localStorage.getItem(this.key);
      } catch {} // Storage is switched off, and `edited` says so.
      this.editor.value = kept ?? this.original;
      this.fit();
      this.show(this.editor.value !== this.original);
      this.report(this.editor.value !== this.original ? "These are your edits. Reset restores the cell." : "");
    }

    fit() {
      this.editor.rows = this.editor.value.split("\n").length;
    }

    edited() {
      this.fit();
      this.resetter.textContent = "Reset";
      if (running?.cell !== this) this.report("");
      try {
        if (this.editor.value === this.original) localStorage.removeItem(this.key);
        else localStorage.setItem(this.key, this.editor.value);
      } catch {
        this.status.textContent = "This browser does not keep your edits.";
      }
    }

    // Until the next edit, the same button brings back what it has removed.
    reset() {
      if (running?.cell === this) stop();
      const undoing = this.resetter.textContent === "Undo", before = this.editor.value;
      this.editor.value = undoing ? this.removed : this.original;
      this.removed = before;
      this.edited();
      this.show(undoing);
      if (!undoing && before !== this.original) this.resetter.textContent = "Undo";
    }

    // The reader's own output, which starts empty, or else the book's.
    show(own) {
      this.output.replaceChildren();
      this.root.classList.toggle("live-own", own);
    }

    print(kind, text) {
      const last = this.output.lastChild, className = `live-${kind}`;
      (last?.className === className ? last : add(this.output, "pre", { className, tabIndex: 0 })).append(text);
    }

    report(message, outcome = "", share = undefined) {
      if (this.status.textContent !== message) this.status.textContent = message;
      this.root.dataset.outcome = outcome;
      this.stopper.ariaDisabled = outcome !== "busy";
      if (share === undefined) this.progress.removeAttribute("value");
      else this.progress.value = share;
    }
  }

  Object.entries(tasks).forEach(([id, task], place) => new Cell(id, task, place + 1));
})();
