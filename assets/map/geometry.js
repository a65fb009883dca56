// Shapes as the server packs them (cartography/encoding.py), and the view onto them. The files of this folder are joined into
// one module. Coordinates are whole steps of a Web Mercator grid, with y downwards.

/** Polygons, lines or points. Each shape is a run of paths, and each path a run of points. */
class Shapes {
  constructor({ steps, pathEnds, shapeEnds, ...rest }) {
    Object.assign(this, rest)
    this.xy = Float64Array.from(steps)
    for (let i = 2; i < this.xy.length; i++) this.xy[i] += this.xy[i - 2]
    this.pathStarts = [0, ...pathEnds]
    this.shapeStarts = [0, ...shapeEnds]
    this.count = shapeEnds.length
    this.boxes = new Float64Array(4 * this.count)
    for (let shape = 0; shape < this.count; shape++) this.boxes.set(this.measure(shape), 4 * shape)
  }

  measure(shape) {
    let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity]
    const end = this.pathStarts[this.shapeStarts[shape + 1]]
    for (let point = this.pathStarts[this.shapeStarts[shape]]; point < end; point++) {
      left = Math.min(left, this.xy[2 * point])
      right = Math.max(right, this.xy[2 * point])
      top = Math.min(top, this.xy[2 * point + 1])
      bottom = Math.max(bottom, this.xy[2 * point + 1])
    }
    return [left, top, right, bottom]
  }

  box(shape) {
    return Array.from(this.boxes.subarray(4 * shape, 4 * shape + 4))
  }

  /** The shapes whose boxes meet this box. */
  within([left, top, right, bottom]) {
    const found = []
    const boxes = this.boxes
    for (let shape = 0, i = 0; shape < this.count; shape++, i += 4) {
      if (boxes[i] <= right && boxes[i + 2] >= left && boxes[i + 1] <= bottom && boxes[i + 3] >= top) found.push(shape)
    }
    return found
  }

  /** The first shape that holds the point, by the even-odd rule. Areas come before spare polygons, and so win. */
  at(x, y) {
    return this.within([x, y, x, y]).find(shape => {
      let inside = false
      for (let path = this.shapeStarts[shape]; path < this.shapeStarts[shape + 1]; path++) {
        for (let i = 2 * this.pathStarts[path] + 2; i < 2 * this.pathStarts[path + 1]; i += 2) {
          const [x0, y0, x1, y1] = this.xy.subarray(i - 2, i + 2)
          if (y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0)) inside = !inside
        }
      }
      return inside
    })
  }

  /** Add a shape to the pen's path, leaving out the points that the screen could not tell from the one before. */
  trace(pen, shape, view) {
    const { xy, pathStarts } = this
    for (let path = this.shapeStarts[shape]; path < this.shapeStarts[shape + 1]; path++) {
      const first = 2 * pathStarts[path]
      const last = 2 * pathStarts[path + 1] - 2
      let penX = view.screenX(xy[first])
      let penY = view.screenY(xy[first + 1])
      pen.moveTo(penX, penY)
      for (let i = first + 2; i <= last; i += 2) {
        const x = view.screenX(xy[i])
        const y = view.screenY(xy[i + 1])
        if (i === last || Math.abs(x - penX) + Math.abs(y - penY) > 0.7) pen.lineTo((penX = x), (penY = y))
      }
    }
  }
}

/** A window of width by height pixels, centred on (x, y), with ``scale`` pixels to a step of the grid. */
class View {
  constructor(x, y, scale, width, height) {
    Object.assign(this, { x, y, scale, width, height })
  }

  /** The view that just holds a box. */
  static of([left, top, right, bottom], width, height) {
    const scale = Math.min(width / (right - left || 1), height / (bottom - top || 1))
    return new View((left + right) / 2, (top + bottom) / 2, scale, width, height)
  }

  screenX(x) {
    return (x - this.x) * this.scale + this.width / 2
  }

  screenY(y) {
    return (y - this.y) * this.scale + this.height / 2
  }

  place(screenX, screenY) {
    return [this.x + (screenX - this.width / 2) / this.scale, this.y + (screenY - this.height / 2) / this.scale]
  }

  get box() {
    return [...this.place(0, 0), ...this.place(this.width, this.height)]
  }
}

function grown([left, top, right, bottom], factor) {
  const across = ((right - left) * (factor - 1)) / 2
  const down = ((bottom - top) * (factor - 1)) / 2
  return [left - across, top - down, right + across, bottom + down]
}

function clamped(value, least, most) {
  return Math.min(Math.max(value, least), most)
}

/** Longitude and latitude, in degrees, of a place on the grid. */
function degrees(grid, x, y) {
  const longitude = grid.west + x * grid.step
  const latitude = Math.atan(Math.sinh(grid.north - y * grid.step))
  return [longitude, latitude].map(angle => (angle * 180) / Math.PI)
}

/** The longest round distance that fits in 100 pixels, true at the middle of the view. */
function scaleBar(grid, view) {
  const stretch = y => Math.cosh(grid.north - y * grid.step)
  const perPixel = (grid.radius * grid.step) / stretch(view.y) / view.scale
  const power = 10 ** Math.floor(Math.log10(100 * perPixel))
  const length = [5, 2, 1].map(factor => factor * power).find(round => round <= 100 * perPixel) ?? power
  const written = number => number.toLocaleString("en", { maximumSignificantDigits: 1 })
  let text = `${written(length)} ${grid.unit}`
  if (grid.unit === "metres") text = length >= 1000 ? `${written(length / 1000)} km` : `${written(length)} m`
  const edges = [Math.max(view.box[1], 0), Math.min(view.box[3], grid.box[3])]
  if (edges.some(y => Math.abs(stretch(y) / stretch(view.y) - 1) > 0.05)) {
    const latitude = degrees(grid, view.x, view.y)[1]
    text += ` at ${Math.abs(latitude).toFixed(0)}°${latitude < 0 ? "S" : "N"}`
  }
  return { pixels: length / perPixel, text }
}
