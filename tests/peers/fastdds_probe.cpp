// The QoS probe on Fast DDS. It serializes by hand, since dynamic types are slow with megabytes.
#include <arpa/inet.h>

#include <cstring>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.hpp>
#include <fastdds/utils/md5.hpp>

#include "probe.hpp"

namespace {

using namespace eprosima::fastdds::dds;
using eprosima::fastdds::rtps::SerializedPayload_t;
using probe::require;
using probe::Sample;

constexpr int64_t NS_PER_SECOND = 1000000000;

// XCDR1 and XCDR2 lay this type out alike. Both ends are taken to be little-endian.
struct ProbeType : TopicDataType {
    ProbeType() {
        set_name("Probe");
        max_serialized_type_size = 256;
        is_compute_key_provided = true;
    }

    static size_t value_offset(size_t name) { return 8 + (name + 4) / 4 * 4; }

    uint32_t calculate_serialized_size(const void *const data, DataRepresentationId_t) override {
        auto &s = *static_cast<const Sample *>(data);
        return static_cast<uint32_t>(value_offset(s.name.size()) + 8 + s.blob.size());
    }

    bool serialize(const void *const data, SerializedPayload_t &payload,
                   DataRepresentationId_t representation) override {
        auto &s = *static_cast<const Sample *>(data);
        size_t at = value_offset(s.name.size());
        uint32_t name = static_cast<uint32_t>(s.name.size() + 1);
        uint32_t numbers[] = {s.value, static_cast<uint32_t>(s.blob.size())};
        payload.length = calculate_serialized_size(data, representation);
        std::memset(payload.data, 0, at);
        payload.data[1] = representation == XCDR2_DATA_REPRESENTATION ? 7 : 1;
        std::memcpy(payload.data + 4, &name, 4);
        std::memcpy(payload.data + 8, s.name.data(), s.name.size());
        std::memcpy(payload.data + at, numbers, 8);
        std::copy(s.blob.begin(), s.blob.end(), payload.data + at + 8);
        return true;
    }

    bool deserialize(SerializedPayload_t &payload, void *data) override {
        auto &s = *static_cast<Sample *>(data);
        s.name = reinterpret_cast<char *>(payload.data + 8);
        size_t at = value_offset(s.name.size());
        uint32_t numbers[2];
        std::memcpy(numbers, payload.data + at, 8);
        require(at + 8 + numbers[1] <= payload.length, "read a sample");
        s.value = numbers[0];
        s.blob.assign(payload.data + at + 8, payload.data + at + 8 + numbers[1]);
        return true;
    }

    bool compute_key(const void *const data, InstanceHandle_t &handle, bool) override {
        const std::string &name = static_cast<const Sample *>(data)->name;
        auto size = static_cast<uint32_t>(name.size() + 1);
        uint32_t big_endian = htonl(size);
        eprosima::fastdds::MD5 md5;
        md5.update(reinterpret_cast<const char *>(&big_endian), 4);
        md5.update(name.c_str(), size);
        md5.finalize();
        for (size_t i = 0; i < 16; i++)
            handle.value[i] = md5.digest[i];
        return true;
    }

    // The gateway sends a key hash with every change.
    bool compute_key(SerializedPayload_t &, InstanceHandle_t &, bool) override { return false; }
    void *create_data() override { return new Sample; }
    void delete_data(void *data) override { delete static_cast<Sample *>(data); }
};

Duration_t time_of(int64_t nanos) {
    return {static_cast<int32_t>(nanos / NS_PER_SECOND), static_cast<uint32_t>(nanos % NS_PER_SECOND)};
}

template <typename Qos> Qos qos_of(const probe::Policies &p) {
    auto span = [&](const char *key) { return p.count(key) ? time_of(p.nanos(key)) : c_TimeInfinite; };
    Qos qos;
    bool best_effort = p.is("reliability", "best_effort");
    qos.reliability().kind = best_effort ? BEST_EFFORT_RELIABILITY_QOS : RELIABLE_RELIABILITY_QOS;
    bool durable = p.is("durability", "transient_local");
    qos.durability().kind = durable ? TRANSIENT_LOCAL_DURABILITY_QOS : VOLATILE_DURABILITY_QOS;
    qos.history().kind = KEEP_LAST_HISTORY_QOS;
    qos.history().depth = 16;
    qos.deadline().period = span("deadline");
    qos.latency_budget().duration = time_of(p.nanos("latency_budget"));
    qos.liveliness().kind = p.is("liveliness", "manual_by_topic") ? MANUAL_BY_TOPIC_LIVELINESS_QOS
                            : p.is("liveliness", "manual_by_participant")
                                ? MANUAL_BY_PARTICIPANT_LIVELINESS_QOS
                                : AUTOMATIC_LIVELINESS_QOS;
    qos.liveliness().lease_duration = span("lease_duration");
    if (p.count("lease_duration"))
        qos.liveliness().announcement_period = time_of(p.nanos("lease_duration") / 4);
    if (p.is("ownership", "exclusive"))
        qos.ownership().kind = EXCLUSIVE_OWNERSHIP_QOS;
    qos.representation().m_value = {p.is("data_representation", "xcdr2") ? XCDR2_DATA_REPRESENTATION
                                                                         : XCDR_DATA_REPRESENTATION};
    qos.data_sharing().off();
    return qos;
}

template <typename Qos> Qos group_qos(const probe::Policies &p) {
    Qos qos;
    if (p.count("partition"))
        qos.partition().push_back(p.at("partition").c_str());
    return qos;
}

struct Endpoint : probe::Endpoint {
    DataWriter *writer = nullptr;
    DataReader *reader = nullptr;

    void change(const std::string &verb, Sample &s, int64_t time) override {
        auto code = verb == "write"     ? writer->write_w_timestamp(&s, HANDLE_NIL, time_of(time))
                    : verb == "dispose" ? writer->dispose(&s, HANDLE_NIL)
                                        : writer->unregister_instance(&s, HANDLE_NIL);
        require(code == RETCODE_OK, verb.c_str());
    }

    void look() override {
        IncompatibleQosStatus incompatible;
        if (PublicationMatchedStatus matched; writer) {
            writer->get_offered_incompatible_qos_status(incompatible);
            writer->get_publication_matched_status(matched);
            count("incompatible", incompatible.total_count);
            return count("matched", matched.current_count);
        }
        SubscriptionMatchedStatus matched;
        LivelinessChangedStatus liveliness;
        reader->get_requested_incompatible_qos_status(incompatible);
        reader->get_subscription_matched_status(matched);
        reader->get_liveliness_changed_status(liveliness);
        count("incompatible", incompatible.total_count);
        count("matched", matched.current_count);
        count("alive", liveliness.alive_count);
        Sample s;
        for (SampleInfo info; reader->take_next_sample(&s, &info) == RETCODE_OK;) {
            std::ostringstream handle;
            handle << info.instance_handle;
            if (info.valid_data)
                sample(handle.str(), s);
            if (info.instance_state != ALIVE_INSTANCE_STATE)
                ended(handle.str(), info.instance_state == NOT_ALIVE_DISPOSED_INSTANCE_STATE);
        }
    }
};

} // namespace

int main(int argc, char **argv) {
    require(argc == 3, "start without --interface NAME");
    // UDP only: shared memory would leave files behind, and reach across namespaces.
    auto udp = std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>();
    udp->interface_allowlist.emplace_back(argv[2]);
    DomainParticipantQos settings;
    settings.transport().use_builtin_transports = false;
    settings.transport().user_transports.push_back(udp);
    settings.wire_protocol().builtin.discovery_config.leaseDuration = {60, 0};
    auto *participant = DomainParticipantFactory::get_instance()->create_participant(0, settings);
    require(participant, "create the participant");
    TypeSupport(new ProbeType).register_type(participant);
    std::map<std::string, Topic *> topics;
    probe::serve([&](bool writes, const std::string &name, const probe::Policies &p) {
        Topic *&topic = topics[name];
        if (!topic)
            topic = participant->create_topic(name, "Probe", TOPIC_QOS_DEFAULT);
        auto endpoint = std::make_unique<Endpoint>();
        if (writes) {
            auto qos = qos_of<DataWriterQos>(p);
            if (p.count("lifespan"))
                qos.lifespan().duration = time_of(p.nanos("lifespan"));
            qos.ownership_strength().value = static_cast<uint32_t>(p.number("ownership_strength"));
            qos.writer_data_lifecycle().autodispose_unregistered_instances = false;
            // The default is 3 s, and each round of repair waits for one.
            qos.reliable_writer_qos().times.heartbeat_period = time_of(NS_PER_SECOND / 20);
            auto *publisher = participant->create_publisher(group_qos<PublisherQos>(p));
            endpoint->writer = publisher->create_datawriter(topic, qos);
        } else {
            auto *subscriber = participant->create_subscriber(group_qos<SubscriberQos>(p));
            endpoint->reader = subscriber->create_datareader(topic, qos_of<DataReaderQos>(p));
        }
        require(endpoint->writer || endpoint->reader, "create an endpoint");
        return endpoint;
    });
}
