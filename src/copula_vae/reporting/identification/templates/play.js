for (const button of document.querySelectorAll(".mode button")) {
  const pictures = button.closest(".mode").querySelectorAll("svg");
  let hasBegun = false;
  button.hidden = false;
  button.onclick = () => {
    const plays = button.textContent === "Play";
    for (const picture of pictures) {
      if (!hasBegun) picture.querySelectorAll("animate").forEach((each) => each.beginElement());
      plays ? picture.unpauseAnimations() : picture.pauseAnimations();
    }
    hasBegun = true;
    button.textContent = plays ? "Pause" : "Play";
  };
}
