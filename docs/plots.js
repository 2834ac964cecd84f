// Draws the plots that tutorial_pages.py has put in a tutorial's page.
Bokeh.logger.set_level("warn")
for (const plot of document.querySelectorAll("div.plot")) {
  Bokeh.embed.embed_item(JSON.parse(plot.firstElementChild.textContent), plot)
}
