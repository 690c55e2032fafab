// Streamlit reports a slider only when it is let go. This reports it on the way, as fast as the page is drawn.
export default function ({ setTriggerValue }) {
  window.studioReport = setTriggerValue;
  if (window.studioDrag) return;
  window.studioDrag = true;
  document.addEventListener("pointerdown", ({ target }) => {
    const input = target.closest('.st-key-parameters [data-testid="stSlider"]')?.querySelector("input");
    const name = input?.closest('[data-testid="stSlider"]').querySelector("label")?.textContent.replace("Move ", "");
    if (!name) return;
    const start = Number(input.value);
    let sent = start;
    const timer = setInterval(() => {
      const notch = Number(input.value);
      if (notch === sent || !document.querySelector('[data-test-script-state="notRunning"]')) return;
      sent = notch;
      window.studioReport("held", { name, start, notch });
    }, 60);
    const ended = new AbortController();
    const end = () => {
      clearInterval(timer);
      ended.abort();
      if (sent !== start && Number(input.value) === start) window.studioReport("held", { name, start: null });
    };
    for (const kind of ["pointerup", "pointercancel"]) {
      document.addEventListener(kind, end, { capture: true, signal: ended.signal });
    }
  }, true);
}
