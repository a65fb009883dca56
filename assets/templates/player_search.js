// Finding an area by its name or its code, whatever the accents and capitals.

const MOST_MATCHES = 7

/** Return an element. Texts among its children stay text. */
function make(tag, ...children) {
  const element = document.createElement(tag)
  element.append(...children)
  return element
}

function folded(text) {
  return text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase()
}

/** Return the rows that match: a whole name or code first, then names that start so, then the rest. */
function matchesOf(places, typed) {
  const wanted = folded(typed.trim())
  if (!wanted) return []
  places.folded ??= places.names.map((name, row) => [folded(name), folded(places.codes[row])])
  const groups = [[], [], []]
  places.folded.forEach(([name, code], row) => {
    if (name === wanted || code === wanted) groups[0].push(row)
    else if (name.startsWith(wanted)) groups[1].push(row)
    else if (name.includes(wanted) || code.includes(wanted)) groups[2].push(row)
  })
  return groups.flat().slice(0, MOST_MATCHES)
}

function followSearch(box, player) {
  const [input, list] = box.children
  let rows = []
  let marked = 0
  const choose = row => {
    input.value = ""
    player.focus()
    if (row !== undefined) player.find(row)
  }
  const offer = () => {
    const { places, content } = player
    list.hidden = !input.value.trim() || !places
    input.ariaExpanded = !list.hidden
    if (list.hidden) return
    const items = rows.map((row, place) => {
      const name = places.names[row]
      const isShared = rows.some(other => other !== row && places.names[other] === name)
      const label = isShared ? `${name} (${places.codes[row]})` : name
      const item = make("li", make("span", label), make("span", content.facts[0][1][row]))
      return Object.assign(item, { role: "option", ariaSelected: place === marked, onclick: () => choose(row) })
    })
    list.replaceChildren(...(items.length ? items : [make("li", make("span", "No area has that name or code"))]))
  }

  const search = () => {
    rows = player.places ? matchesOf(player.places, input.value) : []
    marked = 0
    offer()
  }
  input.addEventListener("input", search)
  input.addEventListener("focus", search)
  input.addEventListener("blur", () => { list.hidden = true; input.ariaExpanded = false; })
  list.addEventListener("mousedown", event => event.preventDefault()) // the box keeps the focus until the click
  input.addEventListener("keydown", event => {
    if (event.key === "Enter" && rows.length) choose(rows[marked])
    if (event.key === "Escape") choose()
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key]
    if (!step || !rows.length) return
    event.preventDefault()
    marked = (marked + step + rows.length) % rows.length
    offer()
  })
}
