// Streamlit sends a text area only on Ctrl+Enter. An editor's text is sent after each pause in typing.
if (!window.studioLive) {
  window.studioLive = true;
  let pause;
  document.addEventListener("input", ({ target }) => {
    if (!target.matches('[class*="st-key-editor-"] textarea')) return;
    target.spellcheck = false;
    clearTimeout(pause);
    const enter = { key: "Enter", keyCode: 13, ctrlKey: true, bubbles: true, cancelable: true };
    pause = setTimeout(() => target.dispatchEvent(new KeyboardEvent("keydown", enter)), 600);
  });

  const numberLines = () => {
    for (const editor of document.querySelectorAll('[class*="st-key-editor-"] textarea')) {
      const frame = editor.parentElement;
      const numbers = editor.value.split("\n").map((_, line) => line + 1).join("\n");
      if (frame.dataset.lines !== numbers) frame.dataset.lines = numbers;
      frame.style.setProperty("--scrolled", `${editor.scrollTop}px`);
    }
  };
  setInterval(numberLines, 250);
  for (const kind of ["scroll", "input"]) document.addEventListener(kind, numberLines, true);

  // A page with two drop zones keeps them apart.
  document.addEventListener("dragover", ({ dataTransfer }) => {
    const zones = document.querySelectorAll('[data-testid="stFileUploaderDropzone"]');
    if (zones.length !== 1 || !dataTransfer.types.includes("Files")) return;
    document.body.classList.add("studio-dragging");
  }, true);
  // Events end a drag, since on a busy machine a timer could do so just before the drop.
  const endDrag = () => document.body.classList.remove("studio-dragging");
  for (const kind of ["drop", "pointermove"]) document.addEventListener(kind, endDrag, true);
  document.addEventListener("dragleave", ({ relatedTarget }) => relatedTarget || endDrag(), true);
}
