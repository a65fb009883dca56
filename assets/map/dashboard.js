// Streamlit calls this with each new version of a map.
export default function ({ data, parentElement, setTriggerValue }) {
  parentElement.map ??= new CanvasMap(parentElement)
  parentElement.map.update(data, setTriggerValue)
}
