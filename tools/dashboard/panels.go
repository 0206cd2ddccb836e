package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/table"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

const panelHeight = 7

type panel interface {
	builder(id uint32) cog.Builder[dashboard.Panel]
}

// frame is what every panel has.
type frame struct {
	title, description string
	width              uint32
}

type query struct{ expression, legend string }

func target(index int, expression string) *prometheus.DataqueryBuilder {
	return prometheus.NewDataqueryBuilder().RefId(string(rune('A' + index))).Datasource(datasource).
		EditorMode(prometheus.QueryEditorModeCode).Expr(expression)
}

// number is one figure, green at zero. Without data it says so and never shows zero.
type number struct {
	frame
	expression, colour string
}

func (n number) builder(id uint32) cog.Builder[dashboard.Panel] {
	return stat.NewPanelBuilder().Id(id).Title(n.title).Description(n.description).
		Span(n.width).Height(panelHeight).Datasource(datasource).
		WithTarget(target(0, n.expression).Instant()).
		Decimals(0).
		GraphMode(common.BigValueGraphModeNone).
		ReduceOptions(common.NewReduceDataOptionsBuilder().Calcs([]string{"lastNotNull"})).
		Thresholds(dashboard.NewThresholdsConfigBuilder().Mode(dashboard.ThresholdsModeAbsolute).Steps([]dashboard.Threshold{
			{Color: "text"}, {Value: new(0.0), Color: "green"}, {Value: new(1.0), Color: n.colour},
		}))
}

// lines is a graph of values over time.
type lines struct {
	frame
	unit    string
	queries []query
}

func (l lines) builder(id uint32) cog.Builder[dashboard.Panel] { return l.graph(id) }

func (l lines) graph(id uint32) *timeseries.PanelBuilder {
	graph := timeseries.NewPanelBuilder().Id(id).Title(l.title).Description(l.description).
		Span(l.width).Height(panelHeight).Datasource(datasource).
		Unit(l.unit).Min(0).
		Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).
			DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom)).
		Tooltip(common.NewVizTooltipOptionsBuilder().Mode(common.TooltipDisplayModeMulti).Sort(common.SortOrderDescending))
	for i, q := range l.queries {
		graph.WithTarget(target(i, q.expression).Range().LegendFormat(q.legend))
	}
	return graph
}

// bars is a graph of events, stacked for each interval.
type bars struct {
	frame
	query query
}

func (b bars) builder(id uint32) cog.Builder[dashboard.Panel] {
	return lines{b.frame, "short", []query{b.query}}.graph(id).
		Interval("30s").MaxDataPoints(120).Decimals(0).
		DrawStyle(common.GraphDrawStyleBars).BarAlignment(common.BarAlignmentBefore).FillOpacity(80).
		Stacking(common.NewStackingConfigBuilder().Mode(common.StackingModeNormal))
}

// listing is a table with a column for each label and one for the value, largest first.
type listing struct {
	frame
	expression string
	columns    []string
	value      string
}

// organize holds the options of Grafana's transformation of that name.
type organize struct {
	Exclude map[string]bool   `json:"excludeByName"`
	Order   map[string]int    `json:"indexByName"`
	Rename  map[string]string `json:"renameByName"`
}

func (l listing) builder(id uint32) cog.Builder[dashboard.Panel] {
	columns := organize{map[string]bool{"Time": true}, map[string]int{"Value": len(l.columns)}, map[string]string{"Value": l.value}}
	for i, name := range l.columns {
		columns.Order[name] = i
	}
	return table.NewPanelBuilder().Id(id).Title(l.title).Description(l.description).
		Span(l.width).Height(panelHeight).Datasource(datasource).
		WithTarget(target(0, l.expression).Instant().Format(prometheus.PromQueryFormatTable)).
		WithTransformation(dashboard.DataTransformerConfig{Id: "organize", Options: columns}).
		SortBy([]cog.Builder[common.TableSortByFieldState]{common.NewTableSortByFieldStateBuilder().DisplayName(l.value).Desc(true)}).
		Filterable(true).MinWidth(80)
}
