// How each kind of layer is drawn. Each takes a 2D context, the layer with its shapes, the view, the boxes that text
// has taken so far, and the ground, which is the lowest layer of fills.

const INK = "#1c2730"
const FONT = '12.5px "Source Sans", sans-serif' // the page's own
const SHAPES_A_PATH = 24 // without a graphics card, one path of many shapes is far slower than many short paths
const TILE_PIXELS = 256
const MOST_TILES = 400

/** Trace the shapes a few at a time, and call ``finish`` on each path. */
function inBatches(pen, shapes, chosen, view, finish) {
  for (let start = 0; start < chosen.length; start += SHAPES_A_PATH) {
    pen.beginPath()
    for (const shape of chosen.slice(start, start + SHAPES_A_PATH)) shapes.trace(pen, shape, view)
    finish()
  }
}

function styleNumber(layer, shape) {
  return layer.index ? layer.index.charCodeAt(shape) - 48 : 0
}

/** A texture keeps its spacing at any zoom, and matches the legend's key. */
function pattern(pen, { pattern: kind, ink, width }) {
  const ratio = pen.getTransform().a
  const side = Math.round(7 * ratio)
  const tile = new OffscreenCanvas(side, side).getContext("2d", { willReadFrequently: true })
  Object.assign(tile, { strokeStyle: ink, fillStyle: ink, lineWidth: width * ratio })
  if (kind === "dots") {
    tile.arc(side / 2, side / 2, (width * ratio) / 2, 0, 2 * Math.PI)
    tile.fill()
  } else {
    for (const shift of [-side, 0, side]) {
      for (const [from, to] of kind === "cross" ? [[2, -1], [-1, 2]] : [[2, -1]]) {
        tile.moveTo(shift - side, from * side)
        tile.lineTo(shift + 2 * side, to * side)
      }
    }
    tile.stroke()
  }
  const repeated = pen.createPattern(tile.canvas, "repeat")
  repeated.setTransform(new DOMMatrix().scale(1 / ratio))
  return repeated
}

/** The mean size on the screen, in pixels, of some shapes. */
function typicalSize(shapes, chosen, view) {
  const sum = chosen.reduce((total, shape) => total + shapes.boxes[4 * shape + 2] - shapes.boxes[4 * shape], 0)
  return (sum / (chosen.length || 1)) * view.scale
}

function drawFills(pen, layer, view) {
  const { shapes, styles } = layer
  const byStyle = styles.map(() => [])
  for (const shape of shapes.within(view.box)) byStyle[styleNumber(layer, shape)].push(shape)
  const fill = (number, paint) => {
    pen.fillStyle = paint
    inBatches(pen, shapes, byStyle[number], view, () => pen.fill())
  }
  const isOpaque = style => style.fill.endsWith("ff")
  styles.forEach((style, number) => isOpaque(style) && fill(number, style.fill))
  if (layer.seamless) {
    // Smoothed edges let the page show between neighbours. Laying the picture on itself closes those seams.
    for (let pass = 0; pass < 2; pass++) pen.drawImage(pen.canvas, 0, 0, view.width, view.height)
  }
  styles.forEach((style, number) => isOpaque(style) || fill(number, style.fill))
  styles.forEach((style, number) => style.textures.forEach(texture => fill(number, pattern(pen, texture))))
}

function isDark(ground, shape) {
  return shape !== undefined && ground.styles[styleNumber(ground, shape)].dark
}

function drawLines(pen, { shapes, colour, onDark, width, borders }, view, _, ground) {
  const visible = shapes.within(view.box)
  // The borders of areas a few pixels wide would hide their colours.
  const share = borders ? clamped((typicalSize(shapes, visible, view) - 6) / 24, 0, 1) : 1
  if (!share) return
  for (const dark of [false, true]) {
    Object.assign(pen, { strokeStyle: dark ? onDark : colour, lineWidth: width * Math.sqrt(share), lineJoin: "round" })
    const chosen = visible.filter(shape => dark === Boolean(onDark && isDark(ground, shape)))
    inBatches(pen, shapes, chosen, view, () => pen.stroke())
  }
}

function drawDots(pen, { shapes }, view) {
  const visible = shapes.within(view.box)
  const radius = visible.length < 200 ? 3.2 : visible.length < 2000 ? 2.2 : visible.length < 8000 ? 1.2 : 0.6
  Object.assign(pen, { fillStyle: INK + "e6", strokeStyle: "#ffffffdc", lineWidth: 0.6 })
  for (const shape of visible) {
    pen.beginPath()
    pen.arc(view.screenX(shapes.boxes[4 * shape]), view.screenY(shapes.boxes[4 * shape + 1]), radius, 0, 2 * Math.PI)
    pen.fill()
    if (radius > 1) pen.stroke()
  }
}

/** Claim room for a text, unless it would leave the view or come near another. */
function claim(taken, view, x, y, width, gap) {
  const box = [x - width / 2, y - 7, x + width / 2, y + 7]
  if (box[0] < 2 || box[1] < 2 || box[2] > view.width - 2 || box[3] > view.height - 2) return false
  const isNear = other =>
    box[0] < other[2] + gap && box[2] > other[0] - gap && box[1] < other[3] + gap && box[3] > other[1] - gap
  if (taken.some(isNear)) return false
  taken.push(box)
  return true
}

/** The values of contour lines. */
function drawLevels(pen, { shapes }, view, taken) {
  Object.assign(pen, { font: `600 ${FONT}`, textAlign: "center", textBaseline: "middle" })
  for (const shape of shapes.within(view.box)) {
    const x = view.screenX(shapes.boxes[4 * shape])
    const y = view.screenY(shapes.boxes[4 * shape + 1])
    const width = pen.measureText(shapes.texts[shape]).width + 6
    if (!claim(taken, view, x, y, width, 0)) continue
    pen.fillStyle = "#ffffffd7"
    pen.fillRect(x - width / 2, y - 8, width, 15)
    pen.fillStyle = INK
    pen.fillText(shapes.texts[shape], x, y)
  }
}

/** Name the largest areas first, where a name about fits its area and stands clear of the others. */
function drawNames(pen, { shapes, chosen, gap }, view, taken, ground) {
  const { anchors, names, sides } = shapes
  Object.assign(pen, { font: FONT, textAlign: "center", textBaseline: "middle", lineJoin: "round", lineWidth: 2.6 })
  const roomy = shapes.within(view.box).filter(shape => shape !== chosen && sides[shape] * view.scale > 22)
  roomy.sort((first, second) => sides[second] - sides[first])
  const written = []
  for (const shape of roomy) {
    const name = names[shape].length > 28 ? names[shape].slice(0, 27) + "…" : names[shape]
    const width = pen.measureText(name).width
    const x = view.screenX(anchors[2 * shape])
    const y = view.screenY(anchors[2 * shape + 1])
    if (width > 1.25 * sides[shape] * view.scale || !claim(taken, view, x, y, width, gap)) continue
    const dark = isDark(ground, ground.shapes === shapes ? shape : ground.shapes.at(...view.place(x, y)))
    pen.strokeStyle = dark ? INK + "99" : "#ffffffd9"
    pen.fillStyle = dark ? "#fff" : INK
    pen.strokeText(name, x, y)
    pen.fillText(name, x, y)
    written.push(name)
  }
  pen.canvas.dataset.names = written.length
}

/** Outline the chosen area, or ring it if it is too small to see. With names, its own stands above it. */
function drawChosen(pen, { shapes, chosen, named }, view, taken) {
  const [left, top, right, bottom] = shapes.box(chosen)
  if (left > right) return
  const x = view.screenX((left + right) / 2)
  const isTiny = Math.max(right - left, bottom - top) * view.scale < 8
  pen.beginPath()
  if (isTiny) pen.arc(x, view.screenY((top + bottom) / 2), 8, 0, 2 * Math.PI)
  else shapes.trace(pen, chosen, view)
  for (const [strokeStyle, lineWidth] of [["#fff", 5.5], ["#d6451e", 2.5]]) {
    Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "round", lineCap: "round" }).stroke()
  }
  Object.assign(pen, { font: `600 ${FONT}`, textAlign: "center", textBaseline: "middle" })
  const width = pen.measureText(shapes.names[chosen]).width + 10
  const y = Math.max(view.screenY(top) - (isTiny ? 20 : 13), view.screenY(bottom) > 0 ? 11 : -Infinity)
  if (!named || !claim(taken, view, x, y, width, 0)) return
  pen.fillStyle = "#b93a17"
  pen.fillRect(x - width / 2, y - 9, width, 17)
  pen.fillStyle = "#fff"
  pen.fillText(shapes.names[chosen], x, y)
}

const PAINTERS = {
  fills: drawFills,
  lines: drawLines,
  dots: drawDots,
  levels: drawLevels,
  names: drawNames,
  chosen: drawChosen,
}

const tiles = new Map()

/** Lay the street map's tiles under what is drawn. ``arrived`` is called as each missing one comes. */
function drawStreets(pen, address, grid, view, arrived) {
  const world = (2 * Math.PI) / grid.step
  const zoom = clamped(Math.round(Math.log2((world * view.scale) / TILE_PIXELS)), 0, 19)
  const across = 2 ** zoom
  const side = world / across
  const [west, north] = [(-Math.PI - grid.west) / grid.step, (grid.north - Math.PI) / grid.step]
  const [left, top, right, bottom] = view.box
  pen.globalCompositeOperation = "destination-over"
  for (let row = Math.max(0, Math.floor((top - north) / side)); row < across && north + row * side < bottom; row++) {
    for (let column = Math.floor((left - west) / side); west + column * side < right; column++) {
      const source = address.replace("{z}/{x}/{y}", `${zoom}/${((column % across) + across) % across}/${row}`)
      if (!tiles.has(source)) {
        if (tiles.size >= MOST_TILES) tiles.delete(tiles.keys().next().value)
        tiles.set(source, Object.assign(new Image(), { src: source }))
      }
      const tile = tiles.get(source)
      tile.onload = arrived
      const x = Math.floor(view.screenX(west + column * side))
      const y = Math.floor(view.screenY(north + row * side))
      const pixels = Math.ceil(side * view.scale) + 1
      if (tile.complete && tile.naturalWidth) pen.drawImage(tile, x, y, pixels, pixels)
    }
  }
  pen.globalCompositeOperation = "source-over"
}
