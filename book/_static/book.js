// On a phone, the theme's drawers stay over the text after a link in them has led to a place on the same page.
document.addEventListener("click", ({ target }) => {
  const link = target.closest("dialog a[href^='#']");
  if (!link) return;
  const drawer = link.closest("dialog");
  // The theme returns the focus to its button when a drawer closes, which scrolls. So go to the place after that.
  drawer.addEventListener("close", () => document.getElementById(decodeURIComponent(link.hash.slice(1)))?.scrollIntoView(), { once: true });
  drawer.close();
});
