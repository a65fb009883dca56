// What the mouse, fingers and keys do to a map.

const CLICK_PIXELS = 5
const KEY_MOVES = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }

function listen(map) {
  const { root, overlay } = map
  const pressed = new Map()
  let travelled = 0
  const position = event => {
    const { left, top } = root.getBoundingClientRect()
    return [event.clientX - left, event.clientY - top]
  }

  overlay.onpointerdown = event => {
    if (event.button) return
    overlay.setPointerCapture(event.pointerId)
    if (!pressed.size) travelled = 0
    pressed.set(event.pointerId, position(event))
  }
  overlay.onpointermove = event => {
    const [x, y] = position(event)
    if (!pressed.has(event.pointerId)) return map.point(x, y)
    const [lastX, lastY] = pressed.get(event.pointerId)
    pressed.set(event.pointerId, [x, y])
    travelled += Math.hypot(x - lastX, y - lastY)
    if (travelled < CLICK_PIXELS) return
    const other = [...pressed].find(([id]) => id !== event.pointerId)?.[1]
    if (!other) return map.pan(x - lastX, y - lastY)
    const apart = (fromX, fromY) => Math.hypot(fromX - other[0], fromY - other[1]) || 1
    map.zoom(apart(x, y) / apart(lastX, lastY), ...other)
  }
  overlay.onpointerup = event => {
    if (pressed.delete(event.pointerId) && travelled < CLICK_PIXELS) map.click(...position(event))
  }
  overlay.onpointercancel = event => pressed.delete(event.pointerId)
  overlay.onpointerleave = event => event.pointerType === "mouse" && map.stopPointing()
  overlay.ondblclick = event => map.zoom(2, ...position(event))
  overlay.onwheel = event => {
    if (!map.data.wheel && !event.ctrlKey && !event.metaKey) return // the page scrolls
    event.preventDefault()
    const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY
    map.zoom(2 ** clamped(-pixels / 250, -1, 1), ...position(event))
  }

  const actions = { "+": () => map.zoom(2), "-": () => map.zoom(0.5), 0: () => map.showAll() }
  for (const button of root.querySelectorAll("button")) button.onclick = actions[button.value]
  overlay.onkeydown = event => {
    if (event.ctrlKey || event.metaKey || event.altKey) return
    const action = actions[event.key === "=" ? "+" : event.key]
    // Arrows are left to the page until there is somewhere to move to.
    const move = map.isMoved && KEY_MOVES[event.key]
    if (!action && !move) return
    event.preventDefault()
    if (action) action()
    else map.pan(...move)
  }
}
