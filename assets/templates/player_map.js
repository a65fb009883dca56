// The dashboard's map (assets/map) as the player uses it: its files are at hand, and a finger on it may turn the page.

const SWIPE_PIXELS = 50

class SlideMap extends CanvasMap {
  /** ``on.picked(row)`` and ``on.moved({ zoom, start })`` tell what the reader does. */
  constructor(parent, on) {
    super(parent)
    this.on = on
    this.file = async name => this.held[name]
    this.root.addEventListener("pointerdown", event => (this.isTouched = event.pointerType === "touch"), true)
  }

  /** Whether the reader has moved this view's map. Till then one finger leaves it still, and swipes or scrolls. */
  set isExplored(isExplored) {
    this.root.classList.toggle("explored", isExplored)
  }

  get isExplored() {
    return this.root.classList.contains("explored")
  }

  async show(places, content, slide) {
    places.shapes ??= new Shapes(places.areas)
    content.held ??= {
      ...Object.fromEntries(Object.entries(content.files).map(([name, packed]) => [name, new Shapes(packed)])),
      areas: places.shapes,
      tips: tipsOf(content, places.shapes.count),
    }
    const [left, top, right, bottom] = places.grid.box
    this.root.parentElement.style.setProperty("--aspect", (right - left) / (bottom - top || 1))
    clearTimeout(this.drawTimer)
    Object.assign(this, { held: content.held, content, view: null, frame: null, latest: null, isExplored: false })
    const tips = { file: "areas", texts: "tips" }
    const data = { alt: `Map: ${slide.headline}`, small: false, grid: places.grid, start: slide.start, tips }
    await this.update({ ...data, layers: this.layersWith(slide.row), picks: true, wheel: true }, (name, event) => {
      if (name === "picked") return this.on.picked(event.row < places.codes.length ? event.row : null)
      this.on.moved({ zoom: event.bounds, start: event.bounds && this.frame })
    })
    if (this.frame) return
    this.begin() // the last view had the same frame, which the reader may since have left
    this.refit()
  }

  layersWith(chosen) {
    const { layers, naming } = this.content
    const outline = chosen === null ? [] : [{ kind: "chosen", file: "areas", chosen, named: true }]
    return [...layers, ...outline, ...(naming ? [{ kind: "names", file: "areas", ...naming, chosen }] : [])]
  }

  choose(row) {
    if (!this.view) return
    this.layers = this.layersWith(row).map(layer => ({ ...layer, shapes: this.held[layer.file] }))
    this.draw()
  }

  click(x, y) {
    super.click(x, y)
    this.point(x, y) // choosing draws the map again, which takes the tooltip away
  }

  pan(across, down) {
    if (!this.isTouched || this.isExplored) super.pan(across, down)
  }

  moveTo(view, isMoved = true) {
    super.moveTo(view, isMoved)
    this.isExplored = isMoved
    this.tellView()
  }
}

/** The texts under an area's name in a tooltip. The shapes after the areas hold no unit. */
function tipsOf({ title, facts: [[label, figures], ...others] }, count) {
  const lines = row => others.filter(([, texts]) => texts[row]).map(([name, texts]) => `${name}: ${texts[row]}`)
  return {
    values: Array.from({ length: count }, (_, row) => (label === title ? "" : `${label}: `) + (figures[row] ?? "No figure")),
    details: figures.map((_, row) => lines(row).join("\n")),
  }
}

/** Call ``turn(1)`` for a swipe to the left, and ``turn(-1)`` for one to the right. */
function followSwipes(element, turn) {
  let start = null
  element.addEventListener("pointerdown", event => {
    start = event.pointerType === "touch" && event.isPrimary && !event.target.closest(".explored") ? event : null
  })
  element.addEventListener("pointerup", event => {
    if (start?.pointerId !== event.pointerId) return
    const across = event.clientX - start.clientX
    const down = event.clientY - start.clientY
    if (Math.abs(across) > Math.max(SWIPE_PIXELS, 1.5 * Math.abs(down))) turn(-Math.sign(across))
  })
}
