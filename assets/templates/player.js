// Shows a sequence of views. A slide names its two large records, which ``load`` fetches, or else it has a ``problem``.
// With ``onEdit``, the zoom and the chosen area become part of the slide, unless the player is full-screen.

const STEPS = {
  ArrowRight: 1, ArrowDown: 1, PageDown: 1, " ": 1, End: Infinity,
  ArrowLeft: -1, ArrowUp: -1, PageUp: -1, Home: -Infinity,
}

class Player {
  constructor(root, load, onEdit = null) {
    Object.assign(this, { root, load, onEdit, slides: [], place: 0, row: null, isShowing: false, records: new Map() })
    this.map = new SlideMap(this.part("map"), { picked: row => this.choose(row), moved: frame => this.keep(frame) })
    followSwipes(this.part("view"), step => this.turn(step))
    followSearch(this.part("search"), this)
    this.part("back").onclick = () => this.turn(-1)
    this.part("next").onclick = () => this.turn(1)
    this.part("clear").onclick = () => this.choose(null)
    this.part("screen").onclick = () => this.fillScreen(!this.isShowing)
    root.addEventListener("keydown", event => this.press(event), true)
    root.addEventListener("keydown", event => event.stopPropagation()) // the page around has keys of its own
    root.addEventListener("fullscreenchange", () => document.fullscreenElement || this.fillScreen(false))
    // After a click the space bar must turn the page, and not press the same button again.
    root.addEventListener("click", event => event.detail && !event.target.closest(".search") && this.focus())
    new ResizeObserver(() => {
      const size = parseFloat(getComputedStyle(this.part("sheet")).fontSize)
      root.style.setProperty("--magnified", Math.max(1, size / 16))
      this.fitFindings()
    }).observe(root)
  }

  part(name) {
    return this.root.querySelector(`.${name}`)
  }

  focus() {
    this.root.focus({ preventScroll: true })
  }

  play(slides, place) {
    this.slides = slides
    const wanted = new Set(slides.flatMap(slide => [slide.places, slide.content]))
    for (const name of this.records.keys()) if (!wanted.has(name)) this.records.delete(name)
    return this.go(Math.min(place, slides.length - 1))
  }

  record(name) {
    if (!this.records.has(name)) this.records.set(name, this.load(name))
    return this.records.get(name)
  }

  turn(step) {
    const place = clamped(this.place + step, 0, this.slides.length - 1)
    if (place === this.place) return
    this.go(place)
    if (!this.isShowing) this.onEdit?.(null)
  }

  press(event) {
    const { key, target } = event
    if (event.ctrlKey || event.altKey || event.metaKey || target.closest(key === " " ? "input, button" : "input")) return
    if (key === "Escape") this.fillScreen(false)
    else if (key === "f") this.fillScreen(!this.isShowing)
    else if (key === "/") this.root.querySelector("input").focus()
    else if (key in STEPS) this.turn(key === " " && event.shiftKey ? -1 : STEPS[key])
    else return target === this.root && this.content?.layers && this.map.overlay.onkeydown(event)
    event.preventDefault()
    event.stopPropagation()
  }

  /** Where a browser has no full screen, as on an iPhone, the player fills the window. */
  fillScreen(isShowing) {
    if (isShowing === this.isShowing) return
    this.isShowing = isShowing
    this.root.classList.toggle("showing", isShowing)
    const button = this.part("screen")
    button.ariaLabel = button.lastChild.textContent = isShowing ? "Leave full screen" : "Full screen"
    if (isShowing) this.root.requestFullscreen?.().catch(() => {})
    else if (document.fullscreenElement) document.exitFullscreen()
    this.focus()
    if (isShowing || !this.onEdit) return
    this.go(this.place)
    this.onEdit(null)
  }

  async go(place) {
    const slide = this.slides[place]
    const turn = Symbol()
    Object.assign(this, { place, lastTurn: turn, places: null, content: null })
    this.part("count").textContent = `${place + 1} / ${this.slides.length}`
    for (const [name, isAtEnd] of [["back", place === 0], ["next", place === this.slides.length - 1]]) {
      if (isAtEnd && this.part(name).matches(":focus")) this.focus()
      this.part(name).disabled = isAtEnd
    }
    if (slide.problem) return this.fill(slide, slide.problem)
    const waiting = setTimeout(() => turn === this.lastTurn && this.fill(slide, "Loading the view"), 150)
    const records = await Promise.all([this.record(slide.places), this.record(slide.content)]).catch(() => null)
    clearTimeout(waiting)
    if (!records) this.records.clear()
    if (turn !== this.lastTurn) return
    if (!records) return this.fill(slide, "This view could not be loaded. Reload the page to try again.")
    Object.assign(this, { places: records[0], content: records[1] })
    this.fill(slide, "")
  }

  /** Write the whole view at once, so that no headline stands over another view's figures. */
  fill(slide, status) {
    const { places, content } = this
    this.root.querySelector("h1").textContent = slide.headline
    const texts = { subtitle: slide.subtitle, note: content?.note, source: content?.source, status }
    for (const [name, text] of Object.entries(texts)) this.part(name).textContent = text ?? ""
    this.part("findings").replaceChildren(...(content?.findings ?? []).map(sentence => make("p", sentence)))
    this.part("key").innerHTML = content?.legend ?? "" // its texts were escaped when it was made
    this.part("map").hidden = !content?.layers
    this.part("view").scrollTop = 0
    this.row = content ? slide.row : null
    this.writeCard()
    this.writeRanking()
    this.fitFindings()
    if (content?.layers) this.map.show(places, content, slide)
  }

  /** Set the findings a little smaller, if that spares their column a scroll bar. */
  fitFindings() {
    const findings = this.part("findings")
    const column = findings.parentElement
    for (const size of ["", "0.86em", "0.8em"]) {
      findings.style.fontSize = size
      if (column.scrollHeight <= column.clientHeight + 1) return
    }
  }

  writeCard() {
    const { row } = this
    this.part("card").hidden = row === null
    if (row === null) return
    const [[title, figures], ...others] = this.content.facts
    const known = others.filter(([, texts]) => texts[row])
    this.part("facts").replaceChildren(
      make("h2", this.places.names[row]),
      make("small", title),
      make("b", figures[row]),
      ...known.map(([label, texts]) => make("p", make("span", label), make("span", texts[row]))),
    )
  }

  writeRanking() {
    const { lines = [], gap, caption } = this.content?.ranking ?? {}
    const drawn = lines.map(([row, rank, ends], place) => {
      const bar = make("i")
      for (const [end, name] of ["lower", "value", "upper"].entries()) bar.style.setProperty(`--${name}`, `${100 * ends[end]}%`)
      const figure = this.content.facts[0][1][row]
      const line = make("div", make("span", rank), make("span", this.places.names[row]), bar, make("span", figure))
      line.classList.toggle("chosen", row === this.row)
      line.classList.toggle("after-gap", place === gap)
      line.title = this.content.facts.filter(([, texts]) => texts[row]).map(([label, texts]) => `${label}: ${texts[row]}`).join("\n")
      line.onclick = () => this.choose(row)
      return line
    })
    this.part("ranking").replaceChildren(...(drawn.length ? [make("p", caption), ...drawn] : []))
  }

  choose(row) {
    if (!this.content) return
    this.row = row
    this.writeCard()
    this.writeRanking()
    this.fitFindings()
    if (this.content.layers) this.map.choose(row)
    this.keep({ row })
  }

  /** Choose an area that was searched for, and bring it into sight. */
  find(row) {
    this.choose(row)
    if (this.content.layers && this.map.view) this.map.reveal({ shapes: this.places.shapes, chosen: row })
    this.part("card").scrollIntoView({ block: "nearest" })
  }

  keep(changes) {
    if (!this.onEdit || this.isShowing || !this.content) return
    const slide = Object.assign(this.slides[this.place], changes)
    this.onEdit({ key: slide.key, area: this.places.codes[slide.row] ?? null, zoom: slide.zoom })
  }
}
