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
}
