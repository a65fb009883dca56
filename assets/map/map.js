// The map component. It draws on a 2D canvas, so it needs no graphics card. cartography/scene.py makes its data.

const MARGIN = 1.06
const QUICK_MILLISECONDS = 30
const MOST_FILES = 24
const TEMPLATE = `
  <canvas class="aw-picture"></canvas>
  <canvas class="aw-overlay" role="img" tabindex="0"></canvas>
  <div class="aw-zoom">
    <button value="+" title="Zoom in" aria-label="Zoom in">+</button>
    <button value="-" title="Zoom out" aria-label="Zoom out">−</button>
    <button value="0" title="Show the whole map" aria-label="Show the whole map">
      <svg viewBox="0 0 12 12" width="12" height="12"><path d="M1 4V1h3M8 1h3v3M11 8v3H8M4 11H1V8"/></svg>
    </button>
  </div>
  <div class="aw-scale"><i></i><span></span></div>
  <div class="aw-credit"></div>
  <div class="aw-tooltip" hidden><b></b><div></div><small></small></div>
  <div class="aw-loading" role="status">Loading the map</div>`

// An address is a hash of its file, so a file is fetched and unpacked once for all maps and all their styles.
const files = (window.areawiseMapFiles ??= new Map())

/** A report holds its files in elements, and the dashboard's server hands them out. */
async function read(address) {
  const held = document.getElementById(address)
  const response = held ? new Response(held.textContent) : await fetch(address)
  if (!response.ok) throw new Error(response.statusText)
  const content = await response.json()
  return content.steps ? new Shapes(content) : content
}

function file(address) {
  const fetched = files.get(address) ?? read(address)
  fetched.catch(() => files.delete(address))
  files.delete(address)
  files.set(address, fetched)
  if (files.size > MOST_FILES) files.delete(files.keys().next().value)
  return fetched
}

/** Size and clear a canvas, and return its context in the page's pixels. */
function penOf(canvas, { width, height }) {
  const ratio = window.devicePixelRatio
  Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) })
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` }) // a stretch of half a pixel blurs it
  // This setting keeps the drawing off an emulated graphics card, which is slower than none.
  const pen = canvas.getContext("2d", { willReadFrequently: true })
  pen.scale(canvas.width / width, canvas.height / height)
  return pen
}

class CanvasMap {
  file = file // a presentation holds its own files

  constructor(parent) {
    this.root = Object.assign(document.createElement("div"), { className: "aw-map", innerHTML: TEMPLATE })
    for (const part of ["picture", "overlay", "scale", "credit", "tooltip", "loading"]) {
      this[part] = this.root.querySelector(`.aw-${part}`)
    }
    parent.append(this.root)
    listen(this)
    new ResizeObserver(() => this.refit()).observe(this.root)
    if (!document.fonts.check(FONT)) document.fonts.load(FONT).then(() => this.refit())
  }

  async update(data, tell) {
    this.tell = tell
    const text = JSON.stringify(data)
    if (text === this.latest) return
    this.latest = text
    this.root.style.height = data.height ? `${data.height}px` : ""
    this.root.classList.toggle("aw-small", data.small)
    this.overlay.ariaLabel = data.alt
    this.setState("loading", "Loading the map")
    let layers
    try {
      layers = await Promise.all(data.layers.map(async layer => ({ ...layer, shapes: await this.file(layer.file) })))
    } catch {
      if (text !== this.latest) return
      this.latest = null
      return this.setState("failed", "The map could not be loaded. Reload the page to try again.")
    }
    if (text !== this.latest) return
    const before = this.data
    Object.assign(this, { data, layers, tips: null })
    this.credit.textContent = data.streets?.credit ?? ""
    if (JSON.stringify([data.grid, data.start]) !== JSON.stringify([before?.grid, before?.start])) this.begin()
    const chosen = layers.find(layer => layer.kind === "chosen")
    const wasChosen = before?.layers.find(layer => layer.kind === "chosen")?.chosen
    if (this.view && chosen && ![wasChosen, this.clicked].includes(chosen.chosen) && !data.start) this.reveal(chosen)
    this.clicked = undefined
    this.refit()
    this.setState("drawn", "")
    const tips = data.tips && (await this.file(data.tips.texts).catch(() => null))
    if (text === this.latest) this.tips = tips
  }

  setState(state, words) {
    this.root.dataset.state = state
    this.loading.textContent = words
  }

  get whole() {
    return grown(this.data.grid.box, MARGIN)
  }

  /** Go to the view that the server asks for, unless that is only this map's own view handed back. */
  begin() {
    const { start } = this.data
    const isOwn = start && this.frame?.every((edge, i) => Math.abs(edge - start[i]) < 2)
    if (!isOwn) Object.assign(this, { frame: start ?? this.whole, isMoved: Boolean(start) })
  }

  /** Bring an area that was chosen elsewhere on the page into sight, if it is out of the view or too small. */
  reveal({ shapes, chosen }) {
    const box = shapes.box(chosen)
    const pixels = Math.max(box[2] - box[0], box[3] - box[1]) * this.view.scale
    if (!(pixels > 0) || (pixels >= 8 && shapes.within(this.view.box).includes(chosen))) return
    const { scale, width, height } = this.view
    const closer = pixels < 8 ? 40 / pixels : 1
    this.moveTo(new View((box[0] + box[2]) / 2, (box[1] + box[3]) / 2, closer * scale, width, height))
  }

  /** Fit the frame, which is what the user last chose to see, to the room that the map has. */
  refit() {
    const { clientWidth, clientHeight } = this.root
    if (!this.frame || !clientWidth || !clientHeight) return
    this.view = View.of(this.frame, clientWidth, clientHeight)
    this.draw()
  }

  draw() {
    const began = performance.now()
    const { view, data } = this
    const pen = penOf(this.picture, view)
    const taken = [[0, view.height - 30, 190, view.height], [view.width - 44, 0, view.width, 100]]
    const paint = layer => PAINTERS[layer.kind](pen, layer, view, taken, this.layers[0])
    this.picture.dataset.names = 0
    this.layers.filter(layer => layer.kind === "fills").forEach(paint)
    if (data.streets) {
      Object.assign(pen, { globalCompositeOperation: "destination-in", fillStyle: "#00000099" })
      pen.fillRect(0, 0, view.width, view.height)
      drawStreets(pen, data.streets.tiles, data.grid, view, () => this.drawSoon())
    }
    this.layers.filter(layer => layer.kind !== "fills").forEach(paint)
    this.picture.style.transform = ""
    this.drawn = view
    this.showScale()
    this.stopPointing()
    // Drawing is put off until something takes a copy, and the time must include it.
    new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true }).drawImage(this.picture, 0, 0)
    this.isQuick = performance.now() - began < QUICK_MILLISECONDS
  }

  drawSoon() {
    clearTimeout(this.drawTimer)
    this.drawTimer = setTimeout(() => this.draw(), this.isQuick ? 0 : 150)
  }

  showScale() {
    const { pixels, text } = scaleBar(this.data.grid, this.view)
    this.scale.firstChild.style.width = `${pixels}px`
    this.scale.lastChild.textContent = text
  }

  /** The last picture slides and stretches at once. A slow map is drawn again only when the movement pauses. */
  moveTo(view, isMoved = true) {
    const [left, top, right, bottom] = this.data.grid.box
    Object.assign(view, { x: clamped(view.x, left, right), y: clamped(view.y, top, bottom) })
    Object.assign(this, { view, isMoved, frame: isMoved ? view.box : this.whole })
    const [x, y] = this.drawn.place(0, 0)
    const stretch = view.scale / this.drawn.scale
    this.picture.style.transform = `translate(${view.screenX(x)}px, ${view.screenY(y)}px) scale(${stretch})`
    this.showScale()
    this.stopPointing()
    this.drawSoon()
    clearTimeout(this.tellTimer)
    if (this.data.tellsView) this.tellTimer = setTimeout(() => this.tellView(), 300)
  }

  tellView() {
    const [left, top, right, bottom] = this.frame
    const bounds = [...degrees(this.data.grid, left, bottom), ...degrees(this.data.grid, right, top)]
    if (this.root.isConnected) this.tell("moved", { bounds: this.isMoved ? bounds : null })
  }

  pan(across, down) {
    if (!this.view) return
    const { x, y, scale, width, height } = this.view
    this.moveTo(new View(x - across / scale, y - down / scale, scale, width, height))
  }

  /** Zoom about a point of the screen, by default its middle. */
  zoom(factor, screenX, screenY) {
    if (!this.view) return
    const { x, y, scale, width, height } = this.view
    const least = View.of(this.whole, width, height).scale
    const next = clamped(scale * factor, least / 4, least * 4000)
    const [fixedX, fixedY] = this.view.place(screenX ?? width / 2, screenY ?? height / 2)
    const kept = scale / next
    this.moveTo(new View(fixedX + (x - fixedX) * kept, fixedY + (y - fixedY) * kept, next, width, height))
  }

  showAll() {
    if (this.view) this.moveTo(View.of(this.whole, this.view.width, this.view.height), false)
  }

  /** The shapes that answer the pointer, and the one of them at a point of the screen. */
  under(x, y) {
    const shapes = this.view && this.layers.find(layer => layer.file === this.data.tips?.file)?.shapes
    return [shapes, shapes?.at(...this.view.place(x, y))]
  }

  point(x, y) {
    const [shapes, shape] = this.under(x, y)
    if (shape === undefined || !this.tips) return this.stopPointing()
    if (shape !== this.pointed) {
      this.pointed = shape
      const pen = penOf(this.overlay, this.view)
      shapes.trace(pen, shape, this.view)
      Object.assign(pen, { fillStyle: "#ffffff40", strokeStyle: INK, lineWidth: 1.2, lineJoin: "round" })
      pen.fill()
      pen.stroke()
      const lines = [shapes.names?.[shape] ?? this.tips.title, this.tips.values[shape], this.tips.details[shape]]
      lines.forEach((line, place) => (this.tooltip.children[place].textContent = line ?? ""))
    }
    this.tooltip.hidden = false
    this.overlay.style.cursor = this.data.picks ? "pointer" : ""
    const beside = (at, length, room) => Math.max(0, at + 14 + length > room ? at - 14 - length : at + 14)
    this.tooltip.style.left = `${beside(x, this.tooltip.offsetWidth, this.view.width)}px`
    this.tooltip.style.top = `${beside(y, this.tooltip.offsetHeight, this.view.height)}px`
  }

  stopPointing() {
    if (this.pointed !== undefined) this.overlay.width = 0
    this.pointed = undefined
    this.tooltip.hidden = true
    this.overlay.style.cursor = ""
  }

  click(x, y) {
    this.point(x, y) // a finger has no other way to a tooltip
    const [, shape] = this.under(x, y)
    if (shape === undefined || !this.data.picks) return
    this.clicked = shape
    this.tell("picked", { row: shape })
  }
}
