import { h, text } from "./elements.js";
import { amount, compact, days, month, shortDay } from "./format.js";

// They differ in lightness as well as hue, and show on both backgrounds.
export const COLOURS = ["#2f6fe0", "#e8912d", "#1fa58a", "#a862c4", "#74bdec", "#d5564b", "#b9a820"];
export const REST_COLOUR = "#98a2b3";
const dark = matchMedia("(prefers-color-scheme: dark)");

export const dot = colour => h("i", { class: "dot", style: { background: colour } });

// Each series is {title, colour, costs, href}. The legend's links do by keyboard what its bars do.
export function stackedBars(bars, series, onPick) {
  const plot = h("div", { class: "plot", role: "img", "aria-label": "Spend over time, stacked. The table has its totals." });
  let chart;
  const paint = () => chart.setOption(options(bars, series, plot));
  const observer = new ResizeObserver(() => {
    if (!plot.isConnected) {
      observer.disconnect();
      dark.removeEventListener("change", paint);
      return chart?.dispose();
    }
    if (chart) return chart.resize();
    chart = echarts.init(plot);
    chart.on("click", ({ seriesIndex, dataIndex }) => onPick(series[seriesIndex], bars[dataIndex]));
    dark.addEventListener("change", paint);
    paint();
  });
  observer.observe(plot);
  const legend = series.map(({ title, colour, href }) => h(href ? "a" : "span", { href }, dot(colour), text(title)));
  return h("figure", {}, plot, h("figcaption", { class: "legend" }, legend));
}

function options(bars, series, plot) {
  const style = getComputedStyle(plot), colour = name => style.getPropertyValue(`--${name}`);
  const isDaily = bars.every(bar => bar.first === bar.last), label = { color: colour("quiet"), fontSize: 12 };
  // Titles never reach ECharts, which has templates of its own.
  function tooltip([{ dataIndex }]) {
    const rows = series.filter(one => Number(one.costs[dataIndex])).map(one =>
      h("div", {}, dot(one.colour), text(one.title), h("span", { class: "number" }, amount(one.costs[dataIndex]))));
    return h("div", { class: "tooltip" }, h("b", {}, days(bars[dataIndex])), rows);
  }
  return {
    animation: false,
    textStyle: { fontFamily: style.fontFamily },
    grid: { left: 0, right: 16, top: 12, bottom: 26 },
    tooltip: {
      trigger: "axis", confine: true, transitionDuration: 0, axisPointer: { type: "shadow" }, formatter: tooltip,
      backgroundColor: colour("card"), borderColor: colour("line"), textStyle: { color: colour("text") },
    },
    xAxis: {
      type: "category", data: bars.map(bar => bar.first), axisTick: { show: false }, axisLine: { lineStyle: { color: colour("line") } },
      axisLabel: { ...label, hideOverlap: true, formatter: first => isDaily ? ` ${shortDay(first)} ` : month(first, "short") },
    },
    yAxis: { axisLabel: { ...label, formatter: value => compact(value) }, splitLine: { lineStyle: { color: colour("line") } } },
    series: series.map(one => ({
      type: "bar", stack: "spend", stackStrategy: "samesign", barWidth: "76%", barMaxWidth: 64, color: one.colour, data: one.costs.map(Number),
    })),
  };
}
