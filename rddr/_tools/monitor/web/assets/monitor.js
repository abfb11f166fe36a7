// Buttons are redrawn as samples arrive, so one listener serves them all. It acts on the press: by the release, the
// button may be another element.
function act(event) {
  const button = event.target.closest("button");
  const byKeyboard = event.type === "click" && event.detail === 0;
  if (!button || !(byKeyboard || (event.type === "mousedown" && event.button === 0))) return;
  const send = (action) => dash_clientside.set_props("action", { data: { ...action, at: Date.now() } });
  if (button.dataset.tag) dash_clientside.set_props("tag", { value: Number(button.dataset.tag) });
  if (button.dataset.alarms) send({ alarms: button.dataset.alarms });
  // What the operator saw, and not a toggle: two who both press Pause do not resume.
  if (button.id === "pause") send({ paused: button.textContent === "Pause" });
}
addEventListener("mousedown", act);
addEventListener("click", act);

// A page whose monitor has died must not go on looking live.
async function checkContact() {
  const url = new URL("/health", location.origin);
  const answered = await fetch(url, { signal: AbortSignal.timeout(8000) })
    .then((answer) => answer.json())
    .catch(() => null);
  document.body.classList.toggle("lost", !answered);
  setTimeout(checkContact, 2000);
}
setTimeout(checkContact, 2000);
